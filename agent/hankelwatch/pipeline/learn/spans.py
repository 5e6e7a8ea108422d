"""Stretches of a recording, by position.

A sample's *position* is the number of samples recorded before it. Its time would not do for an
address, since the data's time can be wound back.
"""

from collections.abc import Sequence

Span = tuple[int, int]
"""The positions from the first up to, and not including, the second."""


def size_of(spans: Sequence[Span]) -> int:
    return sum(stop - start for start, stop in spans)


def before(spans: Sequence[Span], position: int) -> list[Span]:
    return [(start, min(stop, position)) for start, stop in spans if start < position]


def oldest(spans: Sequence[Span], count: int) -> list[Span]:
    """Return the first so many positions of these."""
    surplus = newest(spans, size_of(spans) - count)
    return before(spans, surplus[0][0]) if surplus else list(spans)


def newest(spans: Sequence[Span], count: int) -> list[Span]:
    """Return the last so many positions of these."""
    chosen: list[Span] = []
    for start, stop in reversed(spans):
        if count > 0:
            chosen.append((max(start, stop - count), stop))
            count -= stop - start
    return chosen[::-1]


def joined(spans: Sequence[Span]) -> list[Span]:
    """Return the same positions in order, in as few spans as can be."""
    whole: list[Span] = []
    for start, stop in sorted(spans):
        if whole and start <= whole[-1][1]:
            whole[-1] = whole[-1][0], max(stop, whole[-1][1])
        elif start < stop:
            whole.append((start, stop))
    return whole


def add_span(spans: list[Span], start: int, stop: int) -> None:
    """Append positions that follow all those of the list."""
    if start < stop:
        spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
