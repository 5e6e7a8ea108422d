"""A thread for slow work, whose results go back to the thread that asked for it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_Task = tuple[Callable[[], Any], Callable[[Future[Any]], None]]


class Worker:
    """Does one job at a time, in order. Unlike an executor's, its thread never delays an exit."""

    def __init__(self, name: str, wake: Callable[[], None]) -> None:
        self.pending = 0
        """Jobs submitted and not yet collected."""
        self.thread = threading.Thread(target=self._run, name=f"hankelwatch-{name}", daemon=True)
        self._wake = wake
        self._tasks: SimpleQueue[_Task | None] = SimpleQueue()
        self._results: SimpleQueue[tuple[Callable[[Future[Any]], None], Future[Any]]] = (
            SimpleQueue()
        )

    def submit(
        self, job: Callable[[], T], done: Callable[[Future[T]], object] = Future.result
    ) -> None:
        """`collect` will call `done` with the outcome. By default it raises what the job did."""
        self.pending += 1
        self._tasks.put((job, done))  # type: ignore[arg-type]

    def collect(self) -> None:
        while not self._results.empty():
            self._collect_one()

    def drain(self) -> None:
        """Wait for every job, and for those that their results lead to."""
        while self.pending and self.thread.is_alive():
            self._collect_one()

    def stop(self) -> None:
        self._tasks.put(None)

    def _collect_one(self) -> None:
        done, outcome = self._results.get()
        self.pending -= 1
        done(outcome)

    def _run(self) -> None:
        while task := self._tasks.get():
            outcome: Future[Any] = Future()
            try:
                outcome.set_result(task[0]())
            except BaseException as error:
                outcome.set_exception(error)
            self._results.put((task[1], outcome))
            del task, outcome  # a fit holds all its learning data
            self._wake()
