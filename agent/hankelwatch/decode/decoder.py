"""Recognises a message's format, and hands the message to it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from hankelwatch.decode.collector import Collector
from hankelwatch.decode.formats import JSON_FORMATS, TEXT_FORMATS, bare, nested
from hankelwatch.decode.limits import MAX_PAYLOAD_BYTES, MAX_REMEMBERED
from hankelwatch.decode.paths import ExplicitPaths
from hankelwatch.decode.reasons import OnReject, Unreadable
from hankelwatch.decode.settings import DecodeSettings
from hankelwatch.decode.shortcuts import LONGEST_JSON, FlatJson, read_number
from hankelwatch.decode.syntax import parse_json, to_text
from hankelwatch.decode.values import all_numbers
from hankelwatch.readings import Frame
from hankelwatch.timestamps import find_zone
from hankelwatch.topics import MAX_TOPIC_LENGTH, SPARKPLUG, SPARKPLUG_CERTIFICATES

if TYPE_CHECKING:
    from hankelwatch.decode.sparkplug.sessions import Sessions

_Shortcut = Callable[[bytes], Sequence[Frame] | None]


class Decoder:
    """Decodes the messages of any number of topics. It keeps state: give it each message once."""

    def __init__(
        self,
        settings: DecodeSettings,
        on_reject: OnReject,
        publish: Callable[[str, bytes], None] | None = None,
    ) -> None:
        self.last_format: str | None = None
        """The format that the latest message was recognised as, if any."""
        self._format = settings.format
        self._on_reject = on_reject
        self._publish = publish if settings.request_rebirth else None
        self._paths = ExplicitPaths(settings) if settings.paths else None
        zone = find_zone(settings.timezone) if settings.timezone else None
        self._collector = Collector(zone, on_reject)
        self._flat_json = FlatJson(self._collector.shapes, zone).read
        self._shortcuts: dict[str, tuple[str, _Shortcut]] = {}
        self._sparkplug: Sessions | None = None

    def decode(
        self, topic: str, payload: bytes, arrival: float, retained: bool = False
    ) -> Sequence[Frame]:
        """Return a message's frames, oldest first. What is not read goes to `on_reject`."""
        expected = self._shortcuts.get(topic)
        if expected is not None and not retained:
            self.last_format, shortcut = expected
            if frames := shortcut(payload):
                return frames
            del self._shortcuts[topic]
        self.last_format = None
        try:
            return self._decode(topic, payload, arrival, retained)
        except Unreadable as error:
            self._on_reject(error.reason, topic[:MAX_TOPIC_LENGTH], str(error))
        except Exception as error:
            # A fault of ours must cost one message, and not the watch over the plant.
            self._on_reject("decoder_error", topic, repr(error)[:200])
        return ()

    def disconnected(self) -> list[tuple[str, Frame]]:
        """The link was lost: return, with their topics, frames that end every held value."""
        return self._sparkplug.disconnected() if self._sparkplug else []

    def waiting(self) -> list[str]:
        """Return a sentence for each thing that must arrive before some readings can be read."""
        return self._sparkplug.waiting() if self._sparkplug else []

    def _decode(self, topic: str, payload: bytes, arrival: float, retained: bool) -> list[Frame]:
        if len(payload) > MAX_PAYLOAD_BYTES:
            detail = f"{len(payload):,} bytes, where the limit is {MAX_PAYLOAD_BYTES:,}"
            raise Unreadable("too_large", detail)
        if len(topic) > MAX_TOPIC_LENGTH:
            raise Unreadable("too_large", f"the topic has over {MAX_TOPIC_LENGTH} characters")
        out = self._collector
        out.begin(topic, arrival)
        if self._format == "sparkplug" or (
            self._format == "auto" and topic.startswith((SPARKPLUG, SPARKPLUG_CERTIFICATES))
        ):
            self.last_format = "sparkplug"
            return self._sessions().read(payload, retained, out)
        if retained:
            raise Unreadable("retained", "the broker's stored copy is not a fresh reading")
        if payload[:1] == b"{" and self._format not in TEXT_FORMATS:
            self._read_json(payload, out)
        else:
            self._read_any(payload, out)
        frames = out.frames()
        if not frames and not out.explained:
            raise Unreadable("no_readings", f"nothing to read in this {self.last_format} message")
        return frames

    def _read_any(self, payload: bytes, out: Collector) -> None:
        text = to_text(payload)
        if not text:
            raise Unreadable("empty", "the payload is empty")
        name = self._format
        if name == "auto" and text[0] not in "{[" and not self._paths:
            name = next(
                (name for name, form in TEXT_FORMATS.items() if form.recognises(text)), "number"
            )
        if name not in TEXT_FORMATS:
            self._read_json(payload, out)
            return
        self.last_format = name
        TEXT_FORMATS[name].read(text, out)
        if TEXT_FORMATS[name] is bare and text[-1].isdigit() and bare.names_a_sensor(out.topic):
            self._expect(out.topic, name, read_number)

    def _read_json(self, payload: bytes, out: Collector) -> None:
        document = parse_json(payload)
        if self._paths:
            self.last_format = "json"
            self._paths.read(document, out)
            return
        name = self._format
        if name == "auto":
            # The formats of a batch are told by its first member.
            first = document[0] if type(document) is list and document else document
            name = "json"
            if type(first) is dict:
                for candidate, form in JSON_FORMATS.items():
                    if form.recognises(first):
                        name = candidate
                        break
        self.last_format = name
        JSON_FORMATS[name].read(document, out)
        is_plain = JSON_FORMATS[name].read is nested.read and type(document) is dict
        if is_plain and len(payload) <= LONGEST_JSON:
            shape = out.shapes.of(document)
            if shape.flat and all_numbers(shape.pick(document)):
                self._expect(out.topic, name, self._flat_json)

    def _expect(self, topic: str, name: str, shortcut: _Shortcut) -> None:
        if len(self._shortcuts) >= MAX_REMEMBERED:
            self._shortcuts.clear()
        self._shortcuts[topic] = name, shortcut

    def _sessions(self) -> "Sessions":
        if self._sparkplug is None:
            # Imported late, so that plants without Sparkplug do not pay for protobuf's memory.
            from hankelwatch.decode.sparkplug.sessions import Sessions

            self._sparkplug = Sessions(self._publish)
        return self._sparkplug
