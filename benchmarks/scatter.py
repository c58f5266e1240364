"""A chart of one time against another, as SVG."""

import math
from collections.abc import Mapping, Sequence
from html import escape

SIDE = 360
LEFT = 60
TOP = 20
TICKS = [0.3, 1, 3, 10, 30, 100, 300]
# Okabe and Ito's colours, each with a shape of its own.
MARKS = [
    ("#0072b2", "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0"),
    ("#56b4e9", "m-3-3h6v6h-6z"),
    ("#d55e00", "m0-4l4 7h-8z"),
    ("#009e73", "m0-4l4 4l-4 4l-4-4z"),
    ("#cc79a7", "m0 4l4-7h-8z"),
    ("#555555", "m-3 0h6m-3-3v6"),
]


def along(value: float) -> float:
    return SIDE * math.log(value / TICKS[0]) / math.log(TICKS[-1] / TICKS[0])


def label(x: float, y: float, text: str, anchor: str, turn: int = 0) -> str:
    return f'<text transform="translate({x:.1f} {y:.1f}) rotate({turn})" text-anchor="{anchor}">{escape(text)}</text>'


def log_scatter(series: Mapping[str, Sequence[tuple[float, float]]], x_title: str, y_title: str) -> str:
    """Both axes are logarithmic and alike, and the diagonal is drawn."""
    bottom = TOP + SIDE
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 430" font-family="sans-serif" font-size="12">',
        '<rect width="640" height="430" fill="white"/>',
    ]
    for tick in TICKS:
        x = LEFT + along(tick)
        y = bottom - along(tick)
        parts.append(f'<path d="M{x:.1f} {TOP}v{SIDE}M{LEFT} {y:.1f}h{SIDE}" stroke="#e4e4e4"/>')
        parts += [label(x, bottom + 16, f"{tick:g}", "middle"), label(LEFT - 6, y + 4, f"{tick:g}", "end")]
    parts.append(f'<path d="M{LEFT} {bottom}l{SIDE}-{SIDE}" stroke="#999"/>')
    parts.append(label(LEFT + SIDE / 2, bottom + 38, x_title, "middle"))
    parts.append(label(LEFT - 38, TOP + SIDE / 2, y_title, "middle", turn=-90))
    for row, ((name, points), (colour, shape)) in enumerate(zip(series.items(), MARKS, strict=True)):
        in_legend = (LEFT + SIDE + 24.0, TOP + 10.0 + 20 * row)
        places = [(LEFT + along(x), bottom - along(y)) for x, y in points]
        marks = "".join(f"M{x:.1f} {y:.1f}{shape}" for x, y in [*places, in_legend])
        parts.append(f'<path d="{marks}" fill="none" stroke="{colour}" stroke-width="1.3"/>')
        parts.append(label(in_legend[0] + 12, in_legend[1] + 4, name, "start"))
    return "\n".join([*parts, "</svg>\n"])
