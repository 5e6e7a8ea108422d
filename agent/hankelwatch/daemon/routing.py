"""Takes each message to its decoder, and each frame to its monitors."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, compress, groupby, islice
from operator import itemgetter

from hankelwatch.bus import Message
from hankelwatch.daemon.lanes import Job, Lane, Lanes, Slicer
from hankelwatch.daemon.roster import Roster
from hankelwatch.daemon.routes import Routes, Way
from hankelwatch.daemon.supervisor import Supervisor
from hankelwatch.decode import REJECT_REASONS, Decoder, DecodeSettings
from hankelwatch.decode.bounds import MAX_PAYLOAD_BYTES
from hankelwatch.decode.first_messages import Held
from hankelwatch.decode.memory import Shortcut
from hankelwatch.logs import Throttle
from hankelwatch.readings import Frame
from hankelwatch.topics import MAX_TOPIC_LENGTH, SPARKPLUG

log = logging.getLogger(__name__)

REASONS = (*REJECT_REASONS, "unwatched", "too_many_monitors", "too_slow")
_EVERYDAY = ("retained", "unwatched", "not_a_number", "missing_value", "bad_quality", "historical")
"""Reasons that a healthy plant gives too, and that are therefore logged as no warning."""
_RUN = 32
"""Ordinary messages between two looks at the clock."""
_WIDEST_FRAME, _PIECE = 600, 200
"""Fields. A frame with more than any monitor takes is pushed in pieces."""
_FRAMES_A_TURN = 256
"""Of messages that hold many. Judging a frame can take a hundred times as long as pushing it."""
_TURNS = 4
"""Lanes that are served in one call, at least, if there are so many."""
_LAST_WORK_SECONDS = 2.0
_UPKEEP_SECONDS = 1.0
_LOOK_AGAIN_SECONDS = 900.0
"""Between two searches of every topic for devices that have come to share it."""

_Direct = tuple[Shortcut, Decoder, str | None, Supervisor | None, str, str]
"""How to read a topic's usual payload; its latest series; and that one's target, if it has one."""


class Router:
    """`clock` measures the time spent, in seconds."""

    def __init__(
        self,
        roster: Roster,
        prefix: str,
        publish: Callable[[str, bytes], None],
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.messages = 0
        self.rejected = dict.fromkeys(REASONS, 0)
        self.subscriptions: list[str] = []
        self.behind: dict[Supervisor, float] = {}
        """For each monitor whose messages are waiting, the arrival time that it has reached."""
        self._roster = roster
        self._clock = clock
        self._throttle = Throttle(log)
        self._direct: dict[str, _Direct] = {}
        self._routes = Routes(roster, prefix, publish, self.reject, self._direct.clear)
        self.heard = self._routes.heard
        """The specs for which a message has come, readable or not."""
        self._lanes = Lanes(self._shed)
        self._slicer = Slicer(self._is_late)
        self._deadline = self._frames_left = math.inf
        self._touched: set[Supervisor] = set()
        self._notices: dict[Supervisor, list[str]] = {}
        self._sensors: dict[Supervisor, tuple[str, ...] | None] = {}
        self._upkeep_due = 0.0
        self._look_due = time.monotonic() + _LOOK_AGAIN_SECONDS

    @property
    def busy(self) -> bool:
        """Whether messages are waiting, for which `deliver` must be called again."""
        return bool(self._lanes.open)

    def configure(self) -> None:
        """Follow a change of the roster. Decoders that stay keep what they know."""
        self.subscriptions = self._routes.configure()
        self._upkeep_due = 0.0

    def deliver(self, messages: list[Message], seconds: float = math.inf) -> set[Supervisor]:
        """Push the messages' frames, and return the monitors that got any.

        It returns after about `seconds`. What is left then waits, and holds up only the monitors
        that it is for. Call it often, with or without messages.
        """
        self.messages += len(messages)
        touched = self._touched = set()
        self._deadline = self._clock() + seconds / 2
        self._frames_left = _FRAMES_A_TURN if seconds < math.inf else math.inf
        done = 0
        while done < len(messages) and not self._lanes.open and not (done and self._is_late()):
            done += self._run(messages[done : done + _RUN])
        if done < len(messages):
            self._admit(messages[done:])
        for decoder in self._routes.decoders.values():
            if decoder.is_holding:
                now = messages[-1][3] if messages else time.time()
                # What a held message waits for may itself be waiting in a lane.
                decoder.expire(min((now, *(each.arrival for each in self._lanes.open.values()))))
                self._line_up(decoder)
        if self._lanes.open or self.behind:
            self._serve(seconds / 2)
        if time.monotonic() >= self._upkeep_due:
            self._upkeep()
        return touched

    def finish(self) -> set[Supervisor]:
        """Push all that waits, within a few seconds, and return the monitors that got any."""
        touched = self._touched = set()
        self._frames_left = math.inf
        self._serve(_LAST_WORK_SECONDS)
        for decoder in self._routes.decoders.values():
            decoder.expire(math.inf)
            self._line_up(decoder)
        self._serve(_LAST_WORK_SECONDS / 4)
        return touched

    def disconnected(self, now: float) -> set[Supervisor]:
        """Tell the monitors that values which a protocol promised to hold are no longer known."""
        promised = any(each.startswith(SPARKPLUG) for each in self.subscriptions)
        touched = self._touched = self.finish() if promised else set()
        for decoder in self._routes.decoders.values():
            for topic, frame in decoder.disconnected(now):
                self._push(decoder, topic, frame, now)
        return touched

    def waiting(self) -> dict[DecodeSettings, list[str]]:
        """Return what each decoder must receive before it can read some of its messages."""
        return {settings: each.waiting() for settings, each in self._routes.decoders.items()}

    def notices(self, supervisor: Supervisor) -> list[str]:
        """Return what seems to be misread on a monitor's topics, and which setting mends it."""
        return self._notices.get(supervisor, [])

    def reject(self, reason: str, topic: str, detail: str, count: int = 1) -> None:
        self.rejected[reason] += count
        level = logging.INFO if reason in _EVERYDAY else logging.WARNING
        self._throttle.log(reason, level, "not read on %.200s: %s (%s)", topic, detail, reason)

    def _is_late(self) -> bool:
        return self._clock() >= self._deadline or self._frames_left <= 0

    def _run(self, messages: list[Message], own: Lane | None = None) -> int:
        """Deliver messages, perhaps from a lane, until one must wait. Return how many it took."""
        touch, direct = self._touched.add, self._direct.get
        taken = 0
        for topic, payload, retained, arrival in messages:
            taken += 1
            route = direct(topic)
            if route is not None and not retained:
                shortcut, decoder, series, supervisor, source, known_as = route
                frame = shortcut(payload)
                if frame is not None:
                    if supervisor is None or frame[4] is not series:
                        self._push(decoder, topic, frame, arrival)
                        continue
                    touch(supervisor)
                    try:
                        supervisor.push(source, frame, arrival, known_as)
                    except Exception as error:
                        supervisor.fault(error)
                    continue
            way = self._routes.way(topic)
            job = self._begin((topic, payload, retained, arrival), way)
            if job and not self._go_on(job):
                (own or self._lanes.lane(way.lane, arrival)).job = job
                break
            if self._is_late():
                break
        return taken

    def _admit(self, messages: list[Message]) -> None:
        """Deliver messages now, unless their monitors have others waiting or time is up."""
        for topic, alike in groupby(messages, itemgetter(0)):
            way, rest = self._routes.way(topic), list(alike)
            while rest and not (way.legs and (way.lane in self._lanes.open or self._is_late())):
                del rest[: self._run(rest[:_RUN])]
            if rest:
                self._lanes.add(way.lane, rest)

    def _serve(self, seconds: float) -> None:
        end = self._clock() + seconds
        for lane in self._lanes.turns():
            self._deadline = min(self._clock() + min(seconds, 1.0) / _TURNS, end)
            self._serve_lane(lane)
            if self._clock() >= end or self._frames_left <= 0:
                break
        lanes, lane_of = self._lanes.open, self._routes.lane_of
        self.behind = {
            each: lanes[key].arrival
            for each in (self._roster.supervisors.values() if lanes else ())
            if (key := lane_of(each.spec, each.name)) in lanes
        }

    def _serve_lane(self, lane: Lane) -> None:
        while lane.job or lane.messages:
            if lane.job is None:
                self._lanes.take(lane, self._run(list(islice(lane.messages, _RUN)), lane))
            elif self._go_on(lane.job):
                lane.job = None
            else:
                return
            if self._is_late():
                return

    def _go_on(self, job: Job) -> bool:
        """Work on a job while there is time, and return whether it is done."""
        return not any(must_wait or self._is_late() for must_wait in job)

    def _begin(self, message: Message, way: Way) -> Job | None:
        """Deliver a light message at once, and return the job for whatever is more than that."""
        topic, payload, retained, arrival = message
        if len(way.legs) == 1:
            [decoder] = way.legs
            if not decoder.is_heavy(topic, payload):
                frames = decoder.decode(topic, payload, arrival, retained)
                return self._hand_on(decoder, way, message, frames)
        elif way.is_unwatched:
            self.reject("unwatched", topic, "no monitor's topics match it")
        elif len(topic) > MAX_TOPIC_LENGTH:
            self.reject("too_large", topic, f"the topic has over {MAX_TOPIC_LENGTH} characters")
        return self._work(message, way)

    def _work(self, message: Message, way: Way) -> Job:
        topic, payload, retained, arrival = message
        for decoder in way.legs:
            read = partial(decoder.decode, topic, payload, arrival, retained)
            if decoder.is_heavy(topic, payload):
                frames = yield from self._slicer.run(read, _size(topic, payload))
            else:
                frames = read()
            yield from self._hand_on(decoder, way, message, frames) or ()

    def _hand_on(
        self, decoder: Decoder, way: Way, message: Message, frames: Sequence[Frame]
    ) -> Job | None:
        """Push a lone frame at once. Return a job for several, and for what a message released."""
        topic, _, _, arrival = message
        if len(frames) == 1 and len(frames[0][0]) <= _WIDEST_FRAME and not decoder.released:
            self._push(decoder, topic, frames[0], arrival)
            shortcut = decoder.shortcut(topic)
            if shortcut and len(way.legs) == 1:
                self._remember(shortcut, decoder, topic, frames[0].device)
            else:
                self._direct.pop(topic, None)
            return None
        self._direct.pop(topic, None)
        pushes = self._push_all(decoder, topic, frames, arrival)
        return chain(pushes, self._resume(decoder, _taken(decoder))) if decoder.released else pushes

    def _resume(self, decoder: Decoder, messages: Sequence[Held]) -> Job:
        for message in messages:
            topic, payload, arrival = message
            if decoder.is_heavy(topic, payload):
                read = partial(decoder.resume, message)
                frames = yield from self._slicer.run(read, _size(topic, payload))
            else:
                frames = decoder.resume(message)
            yield from self._push_all(decoder, topic, frames, arrival)
            yield False

    def _line_up(self, decoder: Decoder) -> None:
        """Put the messages that a decoder has stopped keeping back at the head of their lanes."""
        by_lane: dict[str, list[Held]] = {}
        for message in _taken(decoder):
            by_lane.setdefault(self._routes.way(message[0]).lane, []).append(message)
        for key, messages in by_lane.items():
            lane = self._lanes.lane(key, messages[0][2])
            lane.job = chain(lane.job or (), self._resume(decoder, messages))

    def _remember(
        self, shortcut: Shortcut, decoder: Decoder, topic: str, series: str | None
    ) -> None:
        targets = self._routes.way(topic).targets.get((decoder, series), ())
        supervisor, source, known_as = targets[0] if len(targets) == 1 else (None, "", "")
        self._direct[topic] = shortcut, decoder, series, supervisor, source, known_as

    def _push_all(self, decoder: Decoder, topic: str, frames: Sequence[Frame], at: float) -> Job:
        for number, frame in enumerate(frames):
            for piece in _pieces(frame):
                if number or piece is not frame:
                    self._frames_left -= 1
                    yield False
                self._push(decoder, topic, piece, at)

    def _push(self, decoder: Decoder, topic: str, frame: Frame, arrival: float) -> None:
        targets = self._routes.targets(decoder, topic, frame)
        revived = decoder.revived(topic) if len(targets) > 1 else None
        for target in targets:
            own = frame
            if revived and not revived.isdisjoint(frame.fields):
                # What one monitor asks for by name is no sensor to the others.
                named = self._routes.named_by(target, topic)
                own = _only(
                    frame, [each not in revived or named.has(each) for each in frame.fields]
                )
                if not own.fields:
                    continue
            supervisor, source, known_as = target
            self._touched.add(supervisor)
            try:
                supervisor.push(source, own, arrival, known_as)
            except Exception as error:
                supervisor.fault(error)

    def _shed(self, topic: str) -> None:
        advice = "send fewer or smaller messages, or split the monitors with --shard"
        self.reject("too_slow", topic, f"its monitors' messages cost too much to keep up: {advice}")

    def _upkeep(self) -> None:
        now = time.monotonic()
        self._upkeep_due = now + _UPKEEP_SECONDS
        before, self._sensors = self._sensors, {}
        for supervisor in self._roster.supervisors.values():
            model = supervisor.monitor.model
            self._sensors[supervisor] = model.sensors if model else None
        # A model that was learned here has only what was read. One that replaces it may have more.
        if any(before.get(each) not in (None, own) for each, own in self._sensors.items()):
            self._routes.reconsider()
        if now >= self._look_due:
            self._look_due = now + _LOOK_AGAIN_SECONDS
            self._direct.clear()
            for decoder in self._routes.decoders.values():
                decoder.look_again()
        told, self._notices = self._notices, self._routes.notices()
        for supervisor, notices in self._notices.items():
            for notice in notices:
                if notice not in told.get(supervisor, ()):
                    supervisor.log.warning("%s", notice)


def _taken(decoder: Decoder) -> list[Held]:
    messages = list(decoder.released)
    decoder.released.clear()
    return messages


def _size(topic: str, payload: bytes) -> int:
    """Return what a payload may come to. One of Sparkplug's may be compressed."""
    inflates = topic.startswith(SPARKPLUG) and b"_COMPRESSED" in payload
    return min(len(payload) * (1000 if inflates else 1), MAX_PAYLOAD_BYTES)


def _pieces(frame: Frame) -> Iterator[Frame]:
    if len(frame.fields) <= _WIDEST_FRAME:
        yield frame
        return
    for at in range(0, len(frame.fields), _PIECE):
        part = slice(at, at + _PIECE)
        yield frame._replace(fields=frame.fields[part], values=frame.values[part])


def _only(frame: Frame, kept: list[bool]) -> Frame:
    fields, values = compress(frame.fields, kept), compress(frame.values, kept)
    return frame._replace(fields=tuple(fields), values=tuple(values))
