"""Damaged tables give rows or an InputError, and nothing else.

FUZZ_ROUNDS=100000 pytest tests/agent/tables/test_fuzzing.py --timeout 0  runs it for longer.
"""

import os
import random

import numpy as np
import pytest

from hankelwatch.errors import InputError
from hankelwatch.tables import source
from hankelwatch.units import format_time
from tests.agent.tables.test_forms import FORMS

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "250"))
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t ,;|"#.-:/e09\0\xff'),
    *b"1e999 nan -inf Bad 9999-12-31T23:59:59-23:59 0001-01-01 31/02/26 24:00 sep=. 1,234".split(),
    *("²", "٣", "\u2028", "\x1b[2J", "time,tag,value\n", "9" * 400, "\n\n\n", ",,,,\n"),
]
OPTIONS = [
    *[{}] * 8,
    {"timezone": "America/New_York"},
    {"header_line": 0},
    {"header_line": 2},
    {"delimiter": " "},
    {"delimiter": "."},
    {"decimal": ","},
    {"encoding": "utf-16"},
    {"date_order": "ymd"},
    {"time_column": "level"},
    {"time_column": "none"},
    {"tag_column": "pump"},
]


def damaged(chance):
    form = chance.choice(list(FORMS.values()))
    content = form.encode() if isinstance(form, str) else form
    for _ in range(chance.choice([1, 1, 2, 5, 30])):
        start = int(len(content) * chance.random() ** chance.choice([1, 4]))
        end = start + chance.choice([0, 1, 1, 5, 60, 10_000])
        piece = chance.choice([b"", content[start:end] * 2, *chance.sample(PIECES, 4)])
        piece = piece.encode() if isinstance(piece, str) else piece
        if chance.random() < 0.15 and len(content) < 10_000:
            content = content.replace(content[start : start + 1] or b",", piece[:30])
        else:
            content = content[:start] + piece + content[end:]
    return content


@pytest.mark.filterwarnings("error")
def test_damage_gives_sound_rows_or_a_message(read, monkeypatch):
    readable = 0
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        monkeypatch.setattr(source, "_CHUNK_BYTES", chance.choice([97, 1 << 18]))
        try:
            got = read(damaged(chance), **chance.choice(OPTIONS))
        except InputError as error:
            assert str(error).isprintable(), seed  # noqa: PT017
            continue
        readable += 1
        assert len(set(got.columns)) == got.values.shape[1] > 0, seed
        assert not np.isinf(got.values).any(), seed
        assert np.isnan(got.values[got.bad]).all(), seed
        assert set(got.origins) == set(range(len(got.values))), seed
        assert got.warnings.replace("\n", "").isprintable(), seed
        if got.times is not None:
            assert len(got.times) == len(got.values), seed
            assert format_time(got.times.min()) <= format_time(got.times.max() + 1), seed
    assert readable > ROUNDS / 2
