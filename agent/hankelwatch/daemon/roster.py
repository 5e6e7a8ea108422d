"""The monitors that this agent watches: those that the config names, and its fleets' members."""

from collections import Counter
from contextlib import suppress

from hankelwatch.config import MAX_MONITORS, Config, MonitorSpec
from hankelwatch.config.fields import name_problem
from hankelwatch.config.values import MEMBER_SEPARATOR
from hankelwatch.daemon.storage.files import set_aside
from hankelwatch.daemon.storage.folder import StateFolder
from hankelwatch.daemon.storage.monitor_files import MonitorFiles
from hankelwatch.daemon.watch import Watch
from hankelwatch.errors import InputError
from hankelwatch.pipeline import fingerprint
from hankelwatch_detector import Model

_SET_ASIDE = "forgotten"


class NoRoom(Exception):
    """A fleet cannot take a member. The arguments are a reason for the metrics, and a sentence."""


class Roster:
    def __init__(self, state: StateFolder) -> None:
        self.watches: dict[str, Watch] = {}
        self.specs: dict[str, MonitorSpec] = {}
        self.joined: list[Watch] = []
        """Monitors that have been started and that the agent has yet to hear of."""
        self._state = state
        self._models: dict[str, Model] = {}
        self._members: Counter[str] = Counter()

    def configure(self, config: Config, models: dict[str, Model]) -> list[str]:
        """Start and change monitors to match a config, and return the names of those that go."""
        self.shard = config.shard
        self.specs = {spec.name: spec for spec in config.own_monitors}
        for name, model in models.items():
            if name in self._models and fingerprint(model) == fingerprint(self._models[name]):
                models[name] = self._models[name]
        self._models = models
        gone = [name for name in self.watches if self._spec_of(name) is None]
        for name in gone:
            self._remove(name)
        for name in (*self.specs, *self.watches, *self._state.monitor_names()):
            spec, watch = self._spec_of(name), self.watches.get(name)
            if spec is None or watch in self.joined:
                continue
            configured = models.get(spec.name)
            if watch is None:
                self._add(name, spec)
            elif watch.spec != spec or watch.configured is not configured or watch.is_halted:
                watch.reconfigure(spec, configured)
                self.joined.append(watch)
        return gone

    def admit(self, spec: MonitorSpec, captured: str) -> Watch:
        """Return a fleet's member, which is started if it is new. Raises NoRoom."""
        name = spec.member(captured)
        if name in self.watches:
            return self.watches[name]
        if problem := name_problem(captured):
            raise NoRoom("bad_name", f"this level cannot name a member of {spec.name}: {problem}")
        if self._members[spec.name] >= (spec.max_monitors or 0):
            raise NoRoom(
                "too_many_monitors",
                f"the fleet {spec.name} is at its cap of {spec.max_monitors}: raise max_monitors, "
                "or remove members that have gone with `hankelwatch ctl forget`",
            )
        if len(self.watches) >= MAX_MONITORS:
            raise NoRoom(
                "too_many_monitors",
                f"an agent takes at most {MAX_MONITORS} monitors: split them with --shard",
            )
        return self._add(name, spec)

    def forget(self, watch: Watch) -> None:
        """Remove a fleet's member for good. Its files are kept, where no start will find them."""
        kept = self._state.path / _SET_ASIDE / watch.name
        try:
            kept.parent.mkdir(mode=0o700, exist_ok=True)
            with suppress(FileNotFoundError):
                set_aside(watch.files.folder.rename(kept))
        except OSError as error:
            raise InputError(f"cannot move {watch.files.folder}: {error.strerror}") from None
        self._remove(watch.name)

    def _spec_of(self, name: str) -> MonitorSpec | None:
        family, separator, member = name.partition(MEMBER_SEPARATOR)
        spec = self.specs.get(family)
        if spec is None or spec.is_fleet != bool(separator) or not self.shard.owns(name):
            return None
        return None if spec.is_fleet and name_problem(member) else spec

    def _add(self, name: str, spec: MonitorSpec) -> Watch:
        watch = Watch(name, spec, self._models.get(spec.name), MonitorFiles(self._state, name))
        watch.open()
        self.watches[name] = watch
        self._members[spec.name] += 1
        self.joined.append(watch)
        return watch

    def _remove(self, name: str) -> None:
        watch = self.watches.pop(name)
        self._members[watch.spec.name] -= 1
        watch.files.release()
        if watch in self.joined:
            self.joined.remove(watch)
