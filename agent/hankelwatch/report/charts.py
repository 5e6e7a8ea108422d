"""Line charts as inline SVG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hankelwatch.report.axes import LARGEST, Axis, number_axis, score_axis, time_axis
from hankelwatch.report.page import Html, Tone, escape

_COLOURS = ("first", "second", "third", "fourth")
# In pixels, at the page's full width.
_WIDE, _NARROW = (960, 220), (470, 170)
_TOP, _BOTTOM, _RIGHT, _LEFT = 6, 22, 8, 48
_CHARACTER = 7.5
_X_LABEL_ROOM, _Y_LABEL_ROOM = 68, 28
_THINNEST_SHADE = 2.0


@dataclass(frozen=True)
class Line:
    """A curve. A NaN in `y` breaks it."""

    label: str
    x: ArrayLike
    y: ArrayLike
    backdrop: bool = False
    """Broad and pale, so that it still shows where another line covers it."""


@dataclass(frozen=True)
class Shade:
    """A stretch of the x axis. It stays visible however short it is."""

    start: float
    end: float
    label: str
    tone: Tone = "bad"
    hint: str = ""
    """Shown under the pointer."""
    link: str | None = None


@dataclass(frozen=True)
class _Plot:
    """The area between the labels, and the axes that span it."""

    x: Axis
    y: Axis
    left: float
    right: float
    bottom: float

    def across(self, values: ArrayLike) -> NDArray[np.float64]:
        return self.left + (self.right - self.left) * self.x.place(values)

    def down(self, values: ArrayLike) -> NDArray[np.float64]:
        return self.bottom - (self.bottom - _TOP) * self.y.place(values)


def chart(
    title: str,
    lines: Sequence[Line],
    *,
    x: Literal["time", "count"],
    y: Literal["number", "score"] = "number",
    shades: Sequence[Shade] = (),
    narrow: bool = False,
) -> Html:
    """Draw lines on common axes, the first on top. A score axis marks the alert level.

    Every point is drawn, so thin a long series first. Narrow charts go inside `pairs`.
    """
    width, height = _NARROW if narrow else _WIDE
    ends = [end for shade in shades for end in (shade.start, shade.end)]
    across = _extent([*(line.x for line in lines), ends])
    low, high = _extent([line.y for line in lines])
    margin = (high - low) / 20
    x_labels, y_labels = (width - _LEFT) // _X_LABEL_ROOM, (height - _BOTTOM) // _Y_LABEL_ROOM
    if x == "time":
        x_axis = time_axis(*across, x_labels)
    else:
        x_axis = number_axis(*across, x_labels, whole=True)
    if y == "score":
        y_axis = score_axis(high, y_labels)
    else:
        y_axis = number_axis(low - margin, high + margin, y_labels)
    left = max(_LEFT, 8 + _CHARACTER * max((len(label) for _, label in y_axis.ticks), default=0))
    plot = _Plot(x_axis, y_axis, left, width - _RIGHT, height - _BOTTOM)

    coloured = list(zip(lines, cycle(_COLOURS)))
    parts = [
        *_grid(plot),
        *(_shade(plot, shade) for shade in shades),
        *(_curve(plot, line, colour) for line, colour in reversed(coloured)),
        _alert_level(plot) if y == "score" else "",
    ]
    keys = [(colour, line.label) for line, colour in coloured if line.label]
    keys += dict.fromkeys((f"shade {shade.tone}", shade.label) for shade in shades if shade.label)
    legend = "".join(f'<span><i class="{look}"></i>{escape(label)}</span>' for look, label in keys)
    return Html(
        f'<figure><figcaption><b>{escape(title)}</b>{legend}</figcaption><div class="scroll">'
        f'<svg class="{"" if narrow else "wide"}" viewBox="0 0 {width} {height}" role="img" '
        f'aria-label="{escape(title)}">{"".join(parts)}</svg></div></figure>'
    )


def _extent(series: Sequence[ArrayLike]) -> tuple[float, float]:
    values = np.concatenate([[], *(np.ravel(each) for each in series)])
    values = np.clip(values[~np.isnan(values)], -LARGEST, LARGEST)
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def _grid(plot: _Plot) -> Iterator[str]:
    rules = [f"M{plot.left:.0f} {plot.bottom}H{plot.right}"]
    for value, label in plot.y.ticks:
        y = float(plot.down(value))
        rules.append(f"M{plot.left:.0f} {y:.1f}H{plot.right}")
        yield f'<text x="{plot.left - 6:.0f}" y="{y + 4:.0f}" text-anchor="end">{label}</text>'
    for value, label in plot.x.ticks:
        x = float(plot.across(value))
        rules.append(f"M{x:.1f} {plot.bottom}v5")
        if x + _CHARACTER * len(label) / 2 <= plot.right + _RIGHT:
            yield f'<text x="{x:.0f}" y="{plot.bottom + 18}" text-anchor="middle">{label}</text>'
    yield f'<path class="grid" d="{"".join(rules)}"/>'


def _shade(plot: _Plot, shade: Shade) -> str:
    start, end = plot.across([shade.start, shade.end])
    width = max(end - start, _THINNEST_SHADE)
    thin = " thin" if width < 2 * _THINNEST_SHADE else ""
    hint = f"<title>{escape(shade.hint)}</title>" if shade.hint else ""
    markup = (
        f'<rect class="{shade.tone}{thin}" x="{(start + end - width) / 2:.1f}" y="{_TOP}" '
        f'width="{width:.1f}" height="{plot.bottom - _TOP}">{hint}</rect>'
    )
    return f'<a href="#{escape(shade.link)}">{markup}</a>' if shade.link else markup


def _curve(plot: _Plot, line: Line, colour: str) -> str:
    steps, drawing = [], False
    for x, y in zip(plot.across(line.x).tolist(), plot.down(line.y).tolist(), strict=True):
        known = x == x and y == y
        if known:
            # The "h0" makes a dot of a point that has no neighbour.
            steps.append(f" {x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0L{x:.1f} {y:.1f}")
        drawing = known
    look = f"line {colour} backdrop" if line.backdrop else f"line {colour}"
    return f'<path class="{look}" d="{"".join(steps)}"/>'


def _alert_level(plot: _Plot) -> str:
    return f'<path class="level" d="M{plot.left:.0f} {float(plot.down(1.0)):.1f}H{plot.right}"/>'
