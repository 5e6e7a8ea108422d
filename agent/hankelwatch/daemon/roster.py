"""The monitors that this agent watches: those that the config names, and its fleets' members."""

from collections import Counter
from contextlib import suppress

from hankelwatch.config import MAX_MONITORS, Config, MonitorSpec
from hankelwatch.config.fields import name_problem
from hankelwatch.config.validated import MEMBER_SEPARATOR
from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.errors import InputError
from hankelwatch.pipeline import fingerprint
from hankelwatch.recording import Recorder
from hankelwatch.store.folder import StateFolder
from hankelwatch.store.monitor_files import MonitorFiles
from hankelwatch.store.unusable import set_aside
from hankelwatch_detector import Model

_SET_ASIDE = "forgotten"


class NoRoom(Exception):
    """A fleet cannot take a member. The arguments are a reason for the metrics, and a sentence."""


class Roster:
    def __init__(self, state: StateFolder, recorder: Recorder | None = None) -> None:
        self.supervisors: dict[str, Supervisor] = {}
        self.specs: dict[str, MonitorSpec] = {}
        self.joined: list[Supervisor] = []
        """Monitors that have been started and that the agent has yet to hear of."""
        self._state = state
        self._recorder = recorder
        self._models: dict[str, Model] = {}
        self._members: Counter[str] = Counter()

    def configure(self, config: Config, models: dict[str, Model]) -> list[str]:
        """Start and change monitors to match a config, and return the names of those that go."""
        self.shard = config.shard
        self.specs = {spec.name: spec for spec in config.own_monitors}
        for name, model in models.items():
            if name in self._models and _are_alike(model, self._models[name]):
                models[name] = self._models[name]
        self._models = models
        gone = [name for name in self.supervisors if self._spec_of(name) is None]
        for name in gone:
            self._remove(name)
        for name in (*self.specs, *self.supervisors, *self._state.monitor_names()):
            spec, supervisor = self._spec_of(name), self.supervisors.get(name)
            if spec is None or supervisor in self.joined:
                continue
            configured = models.get(spec.name)
            if supervisor is None:
                self._add(name, spec)
            elif (
                supervisor.spec != spec
                or supervisor.configured is not configured
                or supervisor.is_halted
            ):
                supervisor.reconfigure(spec, configured)
                self.joined.append(supervisor)
        return gone

    def admit(self, spec: MonitorSpec, captured: str) -> Supervisor:
        """Return a fleet's member, which is started if it is new. Raises NoRoom."""
        name = spec.member(captured)
        if name in self.supervisors:
            return self.supervisors[name]
        if problem := name_problem(captured):
            raise NoRoom("bad_name", f"this level cannot name a member of {spec.name}: {problem}")
        if self._members[spec.name] >= (spec.max_monitors or 0):
            raise NoRoom(
                "too_many_monitors",
                f"the fleet {spec.name} is at its cap of {spec.max_monitors}: raise max_monitors, "
                "or remove members that have gone with `hankelwatch ctl forget`",
            )
        if len(self.supervisors) >= MAX_MONITORS:
            raise NoRoom(
                "too_many_monitors",
                f"an agent takes at most {MAX_MONITORS} monitors: split them with --shard",
            )
        return self._add(name, spec)

    def forget(self, supervisor: Supervisor) -> None:
        """Remove a fleet's member for good. Its files are kept, where no start will find them."""
        kept = self._state.path / _SET_ASIDE / supervisor.name
        if self._recorder:
            self._recorder.discard(supervisor.name)  # or that would make its folder again
        try:
            kept.parent.mkdir(mode=0o700, exist_ok=True)
            with suppress(FileNotFoundError):
                set_aside(supervisor.files.folder.rename(kept))
        except OSError as error:
            raise InputError(f"cannot move {supervisor.files.folder}: {error.strerror}") from None
        self._remove(supervisor.name)

    def _spec_of(self, name: str) -> MonitorSpec | None:
        family, separator, member = name.partition(MEMBER_SEPARATOR)
        spec = self.specs.get(family)
        if spec is None or spec.is_fleet != bool(separator) or not self.shard.owns(name):
            return None
        return None if spec.is_fleet and name_problem(member) else spec

    def _add(self, name: str, spec: MonitorSpec) -> Supervisor:
        files = MonitorFiles(self._state, name)
        recording = self._recorder.open(name) if self._recorder else None
        supervisor = Supervisor(name, spec, self._models.get(spec.name), files, recording)
        supervisor.open()
        self.supervisors[name] = supervisor
        self._members[spec.name] += 1
        self.joined.append(supervisor)
        return supervisor

    def _remove(self, name: str) -> None:
        supervisor = self.supervisors.pop(name)
        self._members[supervisor.spec.name] -= 1
        supervisor.files.release()
        if self._recorder:
            self._recorder.release(name)
        if supervisor in self.joined:
            self.joined.remove(supervisor)


def _are_alike(one: Model, other: Model) -> bool:
    same_judging = one.digest == other.digest and one.metadata == other.metadata
    return same_judging and fingerprint(one) == fingerprint(other)
