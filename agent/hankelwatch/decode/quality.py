"""Whether the mark beside a reading says that it is good."""

import re
from collections.abc import Iterable

from hankelwatch.decode.key_names import STATUS_KEYS, plain
from hankelwatch.decode.values import to_number
from hankelwatch.quantities import read_hex

_GOOD_WORDS = ("good", "ok", "valid", "true")
_BAD_WORDS = ("bad", "uncertain", "invalid", "stale", "error", "fault", "fail", "false")
_LONGEST_MARK = 400
_MARKS_REMEMBERED = 256
_OPC_UA_NAME = re.compile(r"\b(?:Status|OpcUa_)(Good|OK|Bad|Uncertain)")
_OPC_UA_CODE = re.compile(r"\((0x[0-9A-Fa-f]{1,8})\)")
_OPC_UA_UNCERTAIN = 0x40000000
_OPC_CLASSIC_GOOD = range(192, 256)
_TWO_BIT_GOOD = (2, 3)
"""A `qc` is the top two bits of a PROFIBUS status: bad, uncertain, and two kinds of good."""


class Quality:
    """Given `good_codes`, only those are good. Otherwise the usual conventions apply."""

    def __init__(self, good_codes: Iterable[object] = ()) -> None:
        self._good = frozenset(map(_code, good_codes))
        self._known: dict[tuple[object, str], bool] = {}

    @property
    def is_configured(self) -> bool:
        return bool(self._good)

    def judge(self, mark: object, key: str = "quality") -> bool | None:
        """Return whether a mark means good, or None if it says neither. `key` picks the scale."""
        if isinstance(mark, dict):
            parts = (mark.get(name) for name in ("Code", "Symbol", "code", "symbol"))
            verdicts = [self.judge(part, "status") for part in parts if type(part) in (int, str)]
            known = [verdict for verdict in verdicts if verdict is not None]
            return (any(known) if self._good else known[0]) if known else None
        if not isinstance(mark, str | int | float):
            return None
        code = _code(mark)
        if self._good:
            return code in self._good
        if isinstance(mark, bool):
            return mark
        if isinstance(mark, str) and (word := quality_word(mark)) is not None:
            return word
        if isinstance(code, str):
            return None
        scale = plain(key)
        if scale in STATUS_KEYS:
            return 0 <= code < _OPC_UA_UNCERTAIN
        usual = code in _TWO_BIT_GOOD if scale == "qc" else code == 1
        return usual or int(code) in _OPC_CLASSIC_GOOD

    def is_good(self, mark: object, key: str = "quality") -> bool:
        """No mark is good. So is a status that says neither, such as "running"."""
        if mark is None or (mark is True and not self._good):
            return True
        is_short = type(mark) is int or (type(mark) is str and len(mark) <= _LONGEST_MARK)
        if is_short and (known := self._known.get((mark, key))) is not None:
            return known
        verdict = self.judge(mark, key)
        verdict = plain(key) in STATUS_KEYS if verdict is None else verdict
        if is_short and len(self._known) < _MARKS_REMEMBERED:
            self._known[mark, key] = verdict
        return verdict


def quality_word(mark: object) -> bool | None:
    """Return whether text such as "Good" or "Old. StatusUncertain (0x40000000)" means good."""
    if not isinstance(mark, str):
        return None
    text = mark[-_LONGEST_MARK:]
    if code := _OPC_UA_CODE.search(text):
        return int(code[1], 16) < _OPC_UA_UNCERTAIN
    if name := _OPC_UA_NAME.search(text):
        return name[1] in ("Good", "OK")
    word = mark[:20].strip().lower()
    return word.startswith(_GOOD_WORDS) if word.startswith(_GOOD_WORDS + _BAD_WORDS) else None


def _code(mark: object) -> float | str:
    """Spell a mark so that 192, "192" and "0xC0" are one code."""
    text = str(mark)[:_LONGEST_MARK].strip().lower()
    number = to_number(text) if text[-1:].isdigit() else None
    number = read_hex(text) if number is None else number
    return number if number is not None and abs(number) < 2**64 else text
