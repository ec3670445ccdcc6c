"""A figure as greyscale marks. Units are points, from the top left corner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Point = tuple[float, float]
Shape = Literal["circle", "square", "triangle", "diamond", "wedge"]

# Corners around a marker's centre, for a radius of 1. Their areas look alike.
OUTLINES: dict[Shape, tuple[Point, ...]] = {
    "square": ((-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)),
    "triangle": ((0, -1.3), (1.2, 0.8), (-1.2, 0.8)),
    "diamond": ((0, -1.3), (1.2, 0), (0, 1.3), (-1.2, 0)),
    "wedge": ((0, 1.3), (1.2, -0.8), (-1.2, -0.8)),
}
MARKER_STROKE = 0.6


@dataclass(frozen=True)
class Line:
    points: Sequence[Point]
    width: float = 0.6
    dash: tuple[float, ...] = ()  # lengths drawn and skipped, in turn
    grey: float = 0.0  # 0 is black and 1 is white


@dataclass(frozen=True)
class Markers:
    points: Sequence[Point]
    shape: Shape = "circle"
    radius: float = 2.8
    fill: float = 0.0
    grey: float = 0.0


@dataclass(frozen=True)
class Label:
    """One line of text whose baseline passes through the point."""

    x: float
    y: float
    text: str
    align: float = 0.0  # the share of the text that lies before the point: 0.5 centres it
    size: float = 9.0
    bold: bool = False
    upright: bool = False  # reads from bottom to top


Mark = Line | Markers | Label


@dataclass(frozen=True, eq=False)
class Figure:
    width: float
    height: float
    marks: Sequence[Mark]
    description: str  # for readers who cannot see it
