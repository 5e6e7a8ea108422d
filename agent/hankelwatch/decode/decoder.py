"""Recognises a message's format, and hands the message to it."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from hankelwatch.decode.bounds import MAX_PAYLOAD_BYTES, MAX_REMEMBERED
from hankelwatch.decode.collector import Collector, Rules
from hankelwatch.decode.context import identify
from hankelwatch.decode.decode_settings import DecodeSettings
from hankelwatch.decode.first_messages import FirstMessages, Held
from hankelwatch.decode.formats import (
    JSON_FORMATS,
    OWN_SERIES,
    TEXT_FORMATS,
    bare,
    nested,
    recognise,
    recognise_text,
)
from hankelwatch.decode.memory import Shortcut, TopicFindings, TopicMemory
from hankelwatch.decode.named import NOTHING, Named
from hankelwatch.decode.paths import ExplicitPaths
from hankelwatch.decode.quality import Quality
from hankelwatch.decode.reasons import OnReject, Unreadable
from hankelwatch.decode.shapes import Shapes
from hankelwatch.decode.shortcuts import FlatJson, fits_a_shortcut, read_number
from hankelwatch.decode.signs import MESSAGES_WATCHED, Signs
from hankelwatch.decode.syntax import parse_json, to_text
from hankelwatch.readings import Frame
from hankelwatch.timestamps import find_zone
from hankelwatch.topics import MAX_TOPIC_LENGTH, SPARKPLUG, SPARKPLUG_CERTIFICATES

if TYPE_CHECKING:
    from hankelwatch.decode.sparkplug.sessions import Sessions

Pause = Callable[[], None]

_LIGHT_BYTES = 6_000
"""A payload of this size has too few parts to take more than some milliseconds."""
_MAX_FINDINGS = 1_000
_WEIGHED_EVERY = 16


class Decoder:
    """Decodes the messages of any number of topics. It keeps state: give it each message once.

    Some messages are kept back: Sparkplug's until they are in order and, if `named` is given, a
    topic's first ones until they can be understood. After each call, pass whatever has come into
    `released` to `resume`. `named` says what the monitors ask for on a topic.
    """

    def __init__(
        self,
        settings: DecodeSettings,
        on_reject: OnReject,
        publish: Callable[[str, bytes], None] | None = None,
        named: Callable[[str], Named] | None = None,
    ) -> None:
        self.last_format: str | None = None
        """The format that the latest message was recognised as, if any."""
        self.released: deque[Held] = deque()
        self.findings: dict[str, TopicFindings] = {}
        """By topic."""
        self._format = settings.format
        self._publish = publish if settings.request_rebirth else None
        self._named = named
        self._paths = ExplicitPaths(settings) if settings.paths else None
        self._names_series = settings.name_path is not None
        self._rules = Rules(
            Shapes(settings.series_by),
            Quality(settings.good_quality),
            find_zone(settings.timezone) if settings.timezone else None,
            settings.series_by,
            on_reject,
            self._note_false_clock,
            may_hold=named is not None,
        )
        self._topics: dict[str, TopicMemory] = {}
        self._first = FirstMessages(self.released)
        self._signs_kept = 0
        self._sparkplug: Sessions | None = None

    def decode(
        self,
        topic: str,
        payload: bytes,
        arrival: float,
        retained: bool = False,
        pause: Pause | None = None,
    ) -> Sequence[Frame]:
        """Return a message's frames, oldest first. What is not read goes to `on_reject`.

        `pause` is called every hundred fields or so, and may let other work go first.
        """
        memory = self._topics.get(topic)
        if memory and memory.shortcut and not retained and not pause:
            self.last_format = memory.format
            if frame := memory.shortcut(payload):
                return (frame,)
        return self._guarded((topic, payload, arrival), retained, pause, is_new=True)

    def resume(self, message: Held, pause: Pause | None = None) -> Sequence[Frame]:
        """Return the frames of a message that was kept back."""
        return self._guarded(message, False, pause, is_new=False)

    def shortcut(self, topic: str) -> Shortcut | None:
        """Return what reads the topic's usual payload, until any other call on this decoder."""
        memory = self._topics.get(topic)
        return memory.shortcut if memory else None

    def series_keys(self, topic: str) -> tuple[str, ...]:
        """Return the fields that a topic's first messages showed to tell its devices apart."""
        memory = self._topics.get(topic)
        return memory.series_keys or () if memory else ()

    def revived(self, topic: str) -> frozenset[str]:
        """Return the topic's fields that are read only because they are named."""
        memory = self._topics.get(topic)
        return memory.revived if memory else frozenset()

    def is_heavy(self, topic: str, payload: bytes) -> bool:
        """Whether a message may take so long to read that it should be given a `pause`."""
        if len(payload) > _LIGHT_BYTES:
            return True
        return self._is_sparkplug(topic) and self._sessions().is_heavy(topic, payload)

    @property
    def is_holding(self) -> bool:
        return bool(self._first.topics or (self._sparkplug and self._sparkplug.is_holding))

    def expire(self, now: float) -> None:
        """Release the messages that have been kept long enough. Infinity releases all."""
        self._first.expire(now)
        if self._sparkplug:
            self._sparkplug.expire(now)

    def ask_again(self, topic: str | None = None) -> None:
        """What the monitors ask for has changed, on one topic or on all."""
        for each in self._topics if topic is None else self._topics.keys() & {topic}:
            self._topics[each].is_current, self._topics[each].shortcut = False, None

    def look_again(self) -> None:
        """Weigh the signs of mixed devices so far, and look for them anew where that had ended."""
        for topic, memory in self._topics.items():
            self._weigh_signs(topic, memory)
            if not memory.is_watched:
                memory.is_watched, memory.shortcut = True, None

    def disconnected(self, now: float) -> list[tuple[str, Frame]]:
        """The link was lost: return, with their topics, frames that end every held value."""
        return self._sparkplug.disconnected(now) if self._sparkplug else []

    def waiting(self) -> list[str]:
        """Return a sentence for each thing that must arrive before some readings can be read."""
        lines = [
            f"waiting for more messages on {topic!r}, to see how its devices and times are told"
            for topic, _ in zip(self._first.topics, range(3), strict=False)
        ]
        return lines + (self._sparkplug.waiting() if self._sparkplug else [])

    def _guarded(
        self, message: Held, retained: bool, pause: Pause | None, is_new: bool
    ) -> Sequence[Frame]:
        topic, payload, arrival = message
        self.last_format = None
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                detail = f"{len(payload):,} bytes, where the limit is {MAX_PAYLOAD_BYTES:,}"
                raise Unreadable("too_large", detail)
            if len(topic) > MAX_TOPIC_LENGTH:
                raise Unreadable("too_large", f"the topic has over {MAX_TOPIC_LENGTH} characters")
            out = Collector(self._rules, self._memory(topic), topic, arrival, pause)
            if self._is_sparkplug(topic):
                self.last_format = "sparkplug"
                return self._sessions().read(payload, retained, out, is_new)
            if retained:
                raise Unreadable("retained", "the broker's stored copy is not a fresh reading")
            return self._read(payload, out, is_new)
        except Unreadable as error:
            self._rules.on_reject(error.reason, topic[:MAX_TOPIC_LENGTH], str(error))
        except Exception as error:
            # A fault of ours must cost one message, and not the watch over the plant.
            self._rules.on_reject("decoder_error", topic, repr(error)[:200])
        return ()

    def _is_sparkplug(self, topic: str) -> bool:
        if self._format == "auto":
            return topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES))
        return self._format == "sparkplug"

    def _memory(self, topic: str) -> TopicMemory:
        memory = self._topics.get(topic)
        if memory is None:
            if len(self._topics) >= MAX_REMEMBERED:
                self._topics = {topic: kept.memory for topic, kept in self._first.topics.items()}
                self._signs_kept = 0
            named = self._named(topic) if self._named else NOTHING
            memory = self._topics[topic] = TopicMemory(named, named.series_keys)
        elif not memory.is_current and self._named:
            memory.named, memory.is_current = self._named(topic), True
            memory.series_keys = memory.named.series_keys or memory.series_keys
        return memory

    def _read(self, payload: bytes, out: Collector, is_new: bool) -> list[Frame]:
        memory = out.memory
        shortcut, memory.shortcut = memory.shortcut, None
        document = None
        out.undecided = is_new and out.topic in self._first.topics
        text = "{" if payload[:1] == b"{" and self._format not in TEXT_FORMATS else to_text(payload)
        if not text:
            raise Unreadable("empty", "the payload is empty")
        name = self._format
        if name == "auto" and text[0] not in "{[" and not self._paths:
            is_like_last = memory.format == "influx" and "=" in text
            name = "influx" if is_like_last else recognise_text(text)
        is_bare = TEXT_FORMATS.get(name) is bare
        if memory.is_watched and not is_bare:
            memory.signs = memory.signs or Signs()
        kept_before = memory.signs.size if memory.signs else 0
        if name in TEXT_FORMATS:
            self.last_format, memory.format, memory.keys = name, name, None
            TEXT_FORMATS[name].read(text, out)
        else:
            document = self._read_json(payload, out)
        if is_new and out.undecided:
            self._first.keep(payload, out)
            return []
        frames = out.frames()
        if not frames:
            memory.keys = None
            if not out.explained:
                raise Unreadable("no_readings", f"nothing to read in this {memory.format} message")
        if memory.signs:
            self._signs_kept += memory.signs.size - kept_before
            self._watch(memory.signs, frames, out)
        elif is_bare:
            memory.shortcut = read_number if frames and bare.is_plain(text, out) else None
        elif len(frames) == 1 and type(document) is dict and self._is_plain_json(memory):
            shape = out.shape(document)
            if not out.explained and fits_a_shortcut(document, shape, frames[0]):
                flat = shortcut if isinstance(shortcut, FlatJson) else FlatJson(self._rules, memory)
                memory.shortcut = flat if flat.learn(document, shape, frames[0]) else None
        return frames

    def _is_plain_json(self, memory: TopicMemory) -> bool:
        return not self._paths and JSON_FORMATS[memory.format or "json"].read is nested.read

    def _read_json(self, payload: bytes, out: Collector) -> Any:
        document = parse_json(payload, out.step)
        out.rest(len(payload))
        memory = out.memory
        keys = hash(tuple(document)) if type(document) is dict else None
        name = "json" if self._paths else self._format
        if name == "auto":
            is_like_last = keys is not None and keys == memory.keys
            name = (is_like_last and memory.format) or recognise(document)
        self.last_format, memory.format, memory.keys = name, name, keys
        if type(document) is dict:
            if memory.steady and not memory.steady.items() <= document.items():
                memory.steady, memory.is_watched, memory.signs = None, True, Signs()
            identify(document, out, by_itself=name not in OWN_SERIES and not self._names_series)
        (self._paths or JSON_FORMATS[name]).read(document, out)
        return document

    def _watch(self, signs: Signs, frames: list[Frame], out: Collector) -> None:
        signs.see_frames(frames, out.repeated_fields)
        is_over = (
            signs.is_steady
            or signs.messages >= MESSAGES_WATCHED
            or self._signs_kept > MAX_REMEMBERED
        )
        if is_over or signs.messages < _WEIGHED_EVERY or not signs.messages % _WEIGHED_EVERY:
            self._weigh_signs(out.topic, out.memory)
        if is_over:
            self._signs_kept -= signs.size
            out.memory.steady = signs.names if signs.is_steady and signs.has_one_series else None
            out.memory.signs, out.memory.is_watched = None, False

    def _weigh_signs(self, topic: str, memory: TopicMemory) -> None:
        if signs := memory.signs:
            keys = signs.cycling()
            if keys or signs.has_conflicts:
                found = self._findings_on(topic)
                known = signs.keys_in_use()
                found.has_conflicts |= signs.has_conflicts
                found.series_by = tuple(dict.fromkeys((*known, *keys))) if keys else found.series_by

    def _note_false_clock(self, topic: str, key: str) -> None:
        if key not in (keys := self._findings_on(topic).false_clocks):
            keys.append(key)

    def _findings_on(self, topic: str) -> TopicFindings:
        if len(self.findings) < _MAX_FINDINGS:
            return self.findings.setdefault(topic, TopicFindings())
        return self.findings.get(topic, TopicFindings())

    def _sessions(self) -> "Sessions":
        if self._sparkplug is None:
            # Imported late, so that plants without Sparkplug do not pay for protobuf's memory.
            from hankelwatch.decode.sparkplug.sessions import Sessions

            self._sparkplug = Sessions(self._publish, self._rules.on_reject, self.released)
        return self._sparkplug
