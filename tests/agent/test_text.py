import pytest

from hankelwatch.text import decode_text, printable


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(encoding, end):
    text = '# Kessel Süd, 80 °C\nname = "größe"\n'
    assert decode_text(text.replace("\n", end).encode(encoding)) == text


def test_control_characters_are_spelled_out():
    assert printable("a\x1b[2J\nb\u202e é") == "a\\x1b[2J\\nb\\u202e é"


def test_long_text_is_cut():
    assert printable("abcdef", 3) == "abc..."
