"""Draws a tail plot as a few kilobytes of readable SVG, without a plotting library."""

import math
from html import escape
from itertools import cycle
from typing import Final

from zoolander.api.duration import format_duration
from zoolander.lab.bench.results import TailPlot

_WIDTH, _HEIGHT = 760, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 510, 36, 292
_OURS: Final = "#0072b2"
_OTHERS: Final = ("#d55e00", "#e69f00", "#009e73", "#cc79a7")
"""The other peers' colours, which colour-blind readers can tell apart."""


def draw(plot: TailPlot) -> str:
    points = [point for curve in plot.curves.values() for point in curve]
    times = [plot.bound_seconds, *(seconds for seconds, _ in points)]
    first, last = math.floor(math.log10(min(times))), math.floor(math.log10(max(times))) + 1
    depth = math.ceil(-math.log10(min((share for _, share in points), default=0.1)))

    def x(seconds: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (math.log10(seconds) - first) / (last - first), 1)

    def y(share: float) -> float:
        return round(_TOP - (_BOTTOM - _TOP) * math.log10(share) / depth, 1)

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>']
    parts.append(_text(_LEFT, 20, plot.title, extra='font-weight="bold"'))
    for seconds in (10.0**power for power in range(first, last + 1)):
        parts.append(_line([(x(seconds), _TOP), (x(seconds), _BOTTOM)], "#ddd"))
        parts.append(_text(x(seconds), _BOTTOM + 18, format_duration(seconds), "middle"))
    for share in (10.0**-power for power in range(depth + 1)):
        parts.append(_line([(_LEFT, y(share)), (_RIGHT, y(share))], "#ddd"))
        parts.append(_text(_LEFT - 8, y(share) + 4, f"{100 * share:g}%", "end"))
    bound = x(plot.bound_seconds)
    parts.append(_line([(bound, _TOP), (bound, _BOTTOM)], "#444", 'stroke-dasharray="4"'))
    parts.append(_text(bound + 4, _TOP + 14, "the bound"))
    label = "the share of requests that took longer than a given time"
    parts.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 10, label, "middle"))
    others = cycle(_OTHERS)
    for row, (name, curve) in enumerate(plot.curves.items()):
        colour, level = (
            _OURS if name.startswith("Zoolander") else next(others),
            _TOP + 10 + 22 * row,
        )
        parts.append(_line([(x(t), y(share)) for t, share in curve], colour, 'stroke-width="2"'))
        parts.append(
            _line([(_RIGHT + 14, level), (_RIGHT + 32, level)], colour, 'stroke-width="3"')
        )
        parts.append(_text(_RIGHT + 38, level + 4, name))
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12">'
    )
    return "\n".join([head, f"<title>{escape(plot.title)}</title>", *parts, "</svg>\n"])


def _line(points: list[tuple[float, float]], colour: str, extra: str = "") -> str:
    listed = " ".join(f"{x:g},{y:g}" for x, y in points)
    return f'<polyline points="{listed}" fill="none" stroke="{colour}" {extra}/>'


def _text(x: float, y: float, text: str, anchor: str = "start", extra: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" {extra}>{escape(text)}</text>'
