"""Numbers sent as text: plain, with a unit, or in hexadecimal. Each is read rightly, or refused."""

import re
from collections.abc import Callable

from hankelwatch.decode.key_names import last_part
from hankelwatch.decode.values import to_number
from hankelwatch.quantities import read_hex, read_quantity

_IsNamed = Callable[[str], bool]

_MAX_FIELDS = 2_000
"""Fields of one topic whose spelling is remembered."""
_LONGEST = 100
_HEX_DIGITS = re.compile(r"(?=.*[0-9])[0-9A-Fa-f]{2,16}")
_ERROR_CODE = re.compile(r"[Ee][0-9]+")
_DECIMAL_FORM = re.compile(r"[0-9]+(?:[eE][0-9]+|[ABCF])")
_SHORTEST_PADDED = 4
"""Digits from which a leading zero suggests a register. "05" is more likely a minute."""


class Ambiguous(Exception):
    """The text has no one right reading. The argument says why, and what to do."""


class Texts:
    """Remembers how one topic's fields are spelled, since one value may not show it."""

    def __init__(self) -> None:
        self._units: dict[tuple[str | None, str], str] = {}
        self._hexadecimal: dict[tuple[str, int], bool] = {}
        """By key and width: True if a letter proved it, False if a leading zero suggests it."""

    @property
    def suspects_hexadecimal(self) -> bool:
        return bool(self._hexadecimal)

    def read(self, text: str, series: str | None, field: str, is_named: _IsNamed) -> float | None:
        """Return what `to_number` does, with more forms understood. Raises Ambiguous."""
        text = text.strip() if len(text) <= _LONGEST else text
        if (series, field) not in self._units and _HEX_DIGITS.fullmatch(text):
            self._refuse_hexadecimal(text, field, is_named)
        number = to_number(text)
        if number is not None or len(text) > _LONGEST:
            return number
        if (quantity := read_quantity(text)) is None:
            return read_hex(text)
        unit = self._units.get((series, field), quantity.unit)
        if unit != quantity.unit:
            raise Ambiguous(f"it was in {unit} before: keep the device to one unit")
        if len(self._units) < _MAX_FIELDS:
            self._units[series, field] = unit
        return to_number(quantity.value)

    def _refuse_hexadecimal(self, text: str, field: str, is_named: _IsNamed) -> None:
        # A gateway writes all its registers alike, so what one shows holds for its namesakes.
        spelling = last_part(field), len(text)
        proved = self._hexadecimal.get(spelling)
        # Whole bytes have an even number of digits, so "1e300" and "12A" are what they seem.
        reads_otherwise = len(text) % 2 and text[0] != "0" and _DECIMAL_FORM.fullmatch(text)
        if not (text.isdecimal() or reads_otherwise or _ERROR_CODE.fullmatch(text)):
            proved = True
        elif proved is None and text[0] == "0" and len(text) >= _SHORTEST_PADDED:
            proved = False
        if proved is not None and len(self._hexadecimal) < _MAX_FIELDS:
            self._hexadecimal[spelling] = proved
        if proved:
            raise Ambiguous("the field seems to be hexadecimal: send it as a number, or with 0x")
        if proved is False and not is_named(field):
            raise Ambiguous(
                "the field may be hexadecimal: send it as a number, or with 0x. If it is decimal, "
                "name it in `sensors`"
            )
