"""Boxes and labelled arrows to their places in a flow diagram, in points.

Each population is laid out in columns, left to right along its flows. Every arrow then takes the first of a few
shapes that keeps clear of what is already there, and every label the clearest of a few places beside its arrow.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epilang.compiler.report.typesetting.measure import width

Points = NDArray[np.float64]
FONT = 10.0
_BOX_HEIGHT, _LABEL_HEIGHT, _ROW, _STUB, _WIDEST = 24.0, 12.0, 84.0, 24.0, 500.0
_STEPS = np.linspace(0, 1, 81)[:, None]


@dataclass(frozen=True)
class Arrow:
    """Its ends are indices of boxes; None is the outside."""

    source: int | None
    target: int | None
    tex: str


@dataclass(frozen=True)
class Box:
    centre: Points
    half: Points

    def covers(self, points: Points, margin: float) -> NDArray[np.bool_]:
        return np.asarray((abs(points - self.centre) < self.half + margin).all(axis=1))

    def meets(self, other: "Box", margin: float = 0.0) -> bool:
        return bool((abs(self.centre - other.centre) < self.half + other.half + margin).all())


@dataclass(frozen=True)
class Layout:
    boxes: list[Box]
    curves: list[Points]  # one for each arrow
    labels: list[Box]


def lay_out(names: Sequence[str], arrows: Sequence[Arrow]) -> Layout:
    boxes = _place_boxes(names, arrows)
    curves: dict[int, Points] = {}
    labels: dict[int, Box] = {}

    def span(k: int) -> float:
        source, target = arrows[k].source, arrows[k].target
        if source is None or target is None:
            return math.inf
        return math.dist(boxes[source].centre, boxes[target].centre) + (source > target)

    order = sorted(range(len(arrows)), key=span)
    # In the second round each arrow is placed again, now in sight of all the others.
    for k in order * 2:
        curves.pop(k, None)
        labels.pop(k, None)
        drawn = np.concatenate([np.empty((0, 2)), *curves.values()])
        best = math.inf
        for cost, curve in _shapes(arrows[k], boxes):
            if cost >= best:
                break
            cost += 100 * sum(box.covers(curve, 1.5).any() + box.covers(curve[20:-20], 8).any() for box in boxes)
            cost += 20 * sum(label.covers(curve, 1).any() for label in labels.values())
            cost += _crowding(curve, drawn)
            for extra, label in _places(arrows[k], curve):
                if cost + extra >= best:
                    break
                extra += 40 * sum(label.meets(other, 2) for other in [*boxes, *labels.values()])
                extra += 20 * (label.covers(drawn, 1).any() or label.covers(curve, 0).any())
                extra += 4 * label.covers(drawn, 7).any()
                if cost + extra < best:
                    best, curves[k], labels[k] = cost + extra, curve, label
    return Layout(boxes, [curves[k] for k in range(len(arrows))], [labels[k] for k in range(len(arrows))])


def _width(tex: str) -> float:
    """Unlike LaTeX, matplotlib sets a foreign letter as one letter."""
    return FONT * width("".join(c if c.isascii() else "x" for c in tex))


def _crowding(curve: Points, drawn: Points) -> float:
    """A crossing costs a little, and running along another arrow a lot."""
    near = drawn[((drawn > curve.min(axis=0) - 4) & (drawn < curve.max(axis=0) + 4)).all(axis=1)]
    close = (abs(curve[:, None] - near[None]).max(axis=2) < 3.5).any(axis=1)
    return float(3 * close.any() + 20 * close.mean())


def _columns(count: int, arrows: Sequence[Arrow]) -> list[list[list[int]]]:
    """For each population, its boxes by the longest way to them. An arrow that closes a cycle does not count."""
    links = [(a.source, a.target) for a in arrows if a.source is not None and a.target is not None]
    group = list(range(count))
    ahead: list[set[int]] = [{i} for i in range(count)]
    forward = []
    for source, target in sorted(links, key=lambda link: (link[0] > link[1], link)):
        joined = (group[source], group[target])
        group = [min(joined) if g in joined else g for g in group]
        if source not in ahead[target]:
            forward.append((source, target))
            ahead = [reach | ahead[target] if source in reach else reach for reach in ahead]
    depth = [0] * count
    for source, target in sorted(forward, key=lambda link: -len(ahead[link[0]])):
        depth[target] = max(depth[target], depth[source] + 1)
    populations = [[i for i in range(count) if group[i] == g] for g in sorted(set(group))]
    return [
        [[i for i in members if depth[i] == d] for d in sorted({depth[i] for i in members})] for members in populations
    ]


def _place_boxes(names: Sequence[str], arrows: Sequence[Arrow]) -> list[Box]:
    halves = [np.array([max(14.0, 0.55 * _width(name) + 5), _BOX_HEIGHT / 2]) for name in names]
    between = [_width(a.tex) for a in arrows if a.source is not None and a.target is not None]
    step = 2 * max(half[0] for half in halves) + max([32.0, *between]) + 14
    across = max(2, int(_WIDEST / step + 0.3))
    centres: dict[int, Points] = {}
    top = 0.0
    for columns in _columns(len(names), arrows):
        # Only a plain chain winds down the page, unless the type would get too small.
        plain = all(len(column) == 1 for column in columns)
        lines = math.ceil(len(columns) / (across if plain else 1.6 * across))
        length = math.ceil(len(columns) / lines)
        for line in range(lines):
            band = columns[line * length : (line + 1) * length]
            height = max(map(len, band))
            for k, column in enumerate(band):
                column.sort(key=lambda i: -_pull(i, arrows, centres))
                for row, i in enumerate(column):
                    x = step * (length - 1 - k if line % 2 else k)
                    centres[i] = np.array([x, top - _ROW * (row + (height - len(column)) / 2)])
            top -= _ROW * height
        top -= _ROW / 5
    return [Box(centres[i], half) for i, half in enumerate(halves)]


def _pull(box: int, arrows: Sequence[Arrow], centres: Mapping[int, Points]) -> float:
    """The mean height of the boxes that lead to this one."""
    heights = [centre[1] for i, centre in centres.items() if any((a.source, a.target) == (i, box) for a in arrows)]
    return float(np.mean(heights)) if heights else 0.0


def _shapes(arrow: Arrow, boxes: Sequence[Box]) -> Iterator[tuple[float, Points]]:
    """The curves that the arrow might follow, with rising costs."""
    ends = [boxes[end] for end in (arrow.source, arrow.target) if end is not None]
    if len(ends) == 1:
        angles = (180, 90, 135, 225, 270, 45, 315, 0) if arrow.source is None else (270, 90, 0, 305, 235, 55, 125, 180)
        for rank, angle in enumerate(angles):
            way = np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))])
            edge = 1 / max(abs(way) / (ends[0].half + 2))
            curve = ends[0].centre + way * (edge + _STUB * _STEPS[::4])
            yield 0.4 * rank, curve[::-1] if arrow.source is None else curve
        return
    start, end = (box.centre for box in ends)
    along = end - start
    side = np.array([along[1], -along[0]]) / np.hypot(*along)
    for rank, bend in enumerate((0, 24, -24, 40, -40, 58, -58, 80, -80, 110, -110)):
        first, second = start + along / 6 + side * bend, end - along / 6 + side * bend
        s, t = 1 - _STEPS, _STEPS
        curve = s**3 * start + 3 * s * s * t * first + 3 * s * t * t * second + t**3 * end
        yield 0.6 * rank, curve[~(ends[0].covers(curve, 2) | ends[1].covers(curve, 2))]


def _places(arrow: Arrow, curve: Points) -> Iterator[tuple[float, Box]]:
    """The places that the label might take, with rising costs."""
    half = np.array([_width(arrow.tex), _LABEL_HEIGHT]) / 2
    if arrow.source is None or arrow.target is None:
        tip, root = (curve[0], curve[-1]) if arrow.source is None else (curve[-1], curve[0])
        way = (tip - root) / _STUB
        yield 0.0, Box(tip + way * (2 + 1 / max(abs(way) / half)), half)
    for rank, share in enumerate((0.5, 0.38, 0.62, 0.26, 0.74)):
        k = int(share * (len(curve) - 1))
        along = curve[k + 1] - curve[k]
        side = np.array([-along[1], along[0]]) / np.hypot(*along)
        side = side if (round(side[1], 6), side[0]) > (0, 0) else -side
        for flipped, way in enumerate((side, -side)):
            yield 0.5 + 0.4 * rank + 0.2 * flipped, Box(curve[k] + way * (abs(way) @ half + 2), half)
