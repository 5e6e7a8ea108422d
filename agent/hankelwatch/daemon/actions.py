"""What an operator can have one monitor do."""

from contextlib import suppress

from hankelwatch.daemon.control import Reply
from hankelwatch.daemon.fitting import Fitter
from hankelwatch.daemon.ledger import Ledger
from hankelwatch.daemon.storage.files import set_aside
from hankelwatch.daemon.watch import Watch
from hankelwatch.errors import InputError
from hankelwatch.pipeline import Monitor, mismatch


def accept(
    watch: Watch, alert_id: str | None, ledger: Ledger, fitter: Fitter, reply: Reply
) -> None:
    """Extend the model with an alert's samples. The reply waits until that model is in use."""
    if not isinstance(watch.monitor, Monitor):
        raise InputError(f"{watch.name} has no alert to accept: {watch.status.detail}")
    watch.monitor.accept(alert_id and ledger.own_id(watch, alert_id))
    watch.log.info("an operator accepts %s as normal", alert_id or "the newest alert")

    def answer(problem: str | None) -> None:
        if problem:
            reply.set_exception(InputError(f"the alert could not be accepted: {problem}"))
        else:
            message = f"{watch.name} now takes that as normal; `ctl rollback` undoes this"
            reply.set_result({"message": message})

    fitter.report_next(watch, answer)


def relearn(watch: Watch) -> str:
    if isinstance(watch.monitor, Monitor):
        watch.monitor.relearn()
    else:
        if watch.monitor.model is None:
            watch.has_own_model = False
            with suppress(OSError):
                set_aside(watch.files.model_path)
        watch.start(watch.monitor.model or watch.configured)
        if isinstance(watch.monitor, Monitor):
            watch.monitor.relearn()
    watch.changed = watch.urgent = True
    watch.log.info("an operator has it learn afresh")
    meanwhile = "; the old model judges until then" if watch.monitor.model else ""
    return f"{watch.name} is learning a new model, and trusts what comes now{meanwhile}"


def roll_back(watch: Watch) -> str:
    """Call off a relearning that is under way, or else go back to the model before this one."""
    monitor = watch.monitor
    if isinstance(monitor, Monitor) and monitor.model and monitor.status().learning:
        monitor.adopt(monitor.model)
        message = "has stopped learning, and keeps its model"
    else:
        earlier = watch.files.earlier_model()
        if earlier is None:
            raise InputError(f"{watch.name} has no earlier model to go back to")
        if problem := mismatch(earlier, watch.spec.settings):
            raise InputError(f"the earlier model does not fit the config: {problem}")
        try:
            watch.files.roll_back(earlier, monitor.model, watch.configured)
        except OSError as error:
            raise InputError(f"cannot write in {watch.files.folder}: {error.strerror}") from None
        watch.has_own_model, watch.unsaved = True, None
        if isinstance(monitor, Monitor):
            monitor.adopt(earlier)
        else:
            watch.start(earlier)
        message = f"is back on its earlier model, of {earlier.samples} samples"
    watch.changed = watch.urgent = True
    watch.log.info("on an operator's order, %s", message)
    return f"{watch.name} {message}"
