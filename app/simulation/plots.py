"""Small plots as SVG, which spares every installation a plotting library."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle

_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 560, 44, 364
_COLOURS = (
    *("#999999", "#e69f00", "#56b4e9", "#009e73", "#0072b2"),
    *("#d55e00", "#000000", "#cc79a7", "#7b3294", "#8c510a"),
)


@dataclass(frozen=True)
class Series:
    """One named set of points, drawn with a line through them if `joined`."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    joined: bool = True


def plot(
    title: str, x_label: str, y_label: str, series: Sequence[Series], x_ticks: Sequence[float]
) -> str:
    """Return a plot as SVG. Its vertical axis runs from 0 in tenths."""
    tenths = max(1, math.ceil(10 * max(y for own in series for y in own.y)))
    pad = (max(x_ticks) - min(x_ticks)) / 25 or 1
    low, high = min(x_ticks) - pad, max(x_ticks) + pad

    def across(x: float) -> float:
        return round(_LEFT + (x - low) / (high - low) * (_RIGHT - _LEFT), 1)

    def up(y: float) -> float:
        return round(_BOTTOM - y * 10 / tenths * (_BOTTOM - _TOP), 1)

    middle = (_LEFT + _RIGHT) / 2
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 412" '
        'font-family="sans-serif" font-size="13">',
        '<rect width="720" height="412" fill="white"/>',
        f'<g font-size="16">{_text(middle, 26, title)}</g>',
        _text(middle, 402, x_label),
        f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 20, y_label)}</g>',
        *(_text(across(x), _BOTTOM + 18, f"{x:g}") for x in x_ticks),
    ]
    for tenth in range(tenths + 1):
        parts.append(f'<path d="M{_LEFT} {up(tenth / 10)}H{_RIGHT}" stroke="#e5e5e5"/>')
        parts.append(_text(_LEFT - 8, up(tenth / 10) + 4, f"{tenth / 10:.1f}", "end"))
    for place, (own, colour) in enumerate(zip(series, cycle(_COLOURS))):
        # Marks that are not joined stand side by side, so that equal values do not hide each other.
        shift = 0 if own.joined else 3 * (place - (len(series) - 1) / 2)
        points = [(across(x) + shift, up(y)) for x, y in zip(own.x, own.y, strict=True)]
        if own.joined:
            path = " ".join(f"{x:g},{y:g}" for x, y in points)
            parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}"/>')
        key = (_RIGHT + 22, _TOP + 6 + 22 * place)
        parts += [
            f'<circle cx="{x:g}" cy="{y:g}" r="3.5" fill="{colour}"/>' for x, y in [*points, key]
        ]
        parts.append(_text(key[0] + 10, key[1] + 4, own.name, "start"))
    return "\n".join([*parts, "</svg>\n"])


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
