"""A figure as a greyscale PNG, for RTF and HTML."""

import math
import zlib
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from itertools import cycle, pairwise
from weakref import WeakKeyDictionary

from PIL import Image, ImageDraw, ImageFont

from mmrm_pipeline.report import fonts
from mmrm_pipeline.report.drawing import (
    MARKER_STROKE,
    OUTLINES,
    Figure,
    Label,
    Line,
    Markers,
    Point,
    Shape,
)

DPI = 300
_SCALE = DPI / 72
_FINE = 4  # Pillow does not smooth edges, so markers are drawn this much larger and reduced

_drawn: WeakKeyDictionary[Figure, bytes] = WeakKeyDictionary()


def pixel_size(figure: Figure) -> tuple[int, int]:
    return round(figure.width * _SCALE), round(figure.height * _SCALE)


def png(figure: Figure) -> bytes:
    """The image file's content. A figure is drawn once, however many formats ask for it."""
    if figure not in _drawn:
        image = Image.new("L", pixel_size(figure), 255)
        for mark in figure.marks:
            if isinstance(mark, Line):
                _line(image, mark)
            elif isinstance(mark, Markers):
                _markers(image, mark)
            else:
                _label(image, mark)
        content = BytesIO()
        # With a palette, Pillow skips PNG's row filters: twice as quick, and smaller for line art.
        image.putpalette(bytes(grey for grey in range(256) for _ in "RGB"))
        image.save(content, "PNG", dpi=(DPI, DPI), compress_type=zlib.Z_RLE)
        _drawn[figure] = content.getvalue()
    return _drawn[figure]


def _dashes(line: Line) -> Iterator[tuple[Point, Point]]:
    lengths = cycle(line.dash or [math.inf])
    left, drawing = next(lengths), True
    for start, end in pairwise(line.points):
        while (distance := math.dist(start, end)) > left:
            share = left / distance
            stop = (start[0] + (end[0] - start[0]) * share, start[1] + (end[1] - start[1]) * share)
            if drawing:
                yield start, stop
            start, left, drawing = stop, next(lengths), not drawing
        if drawing:
            yield start, end
        left -= distance


def _line(image: Image.Image, line: Line) -> None:
    draw = ImageDraw.Draw(image)
    for ends in _dashes(line):
        pixels = [(round(x * _SCALE), round(y * _SCALE)) for x, y in ends]
        draw.line(pixels, round(line.grey * 255), max(round(line.width * _SCALE), 1))


@cache
def _stamp(shape: Shape, radius: float, fill: float, grey: float) -> Image.Image:
    """One marker, with transparency around it."""
    half = math.ceil((radius * 1.3 + MARKER_STROKE) * _SCALE) * _FINE
    stamp = Image.new("LA", (2 * half, 2 * half), (0, 0))
    draw = ImageDraw.Draw(stamp)
    reach = (radius + MARKER_STROKE / 2) * _SCALE * _FINE
    inside, outline = (round(fill * 255), 255), (round(grey * 255), 255)
    stroke = round(MARKER_STROKE * _SCALE * _FINE)
    if shape == "circle":
        draw.circle((half, half), reach, inside, outline, stroke)
    else:
        corners = [(half + x * reach, half + y * reach) for x, y in OUTLINES[shape]]
        draw.polygon(corners, inside, outline, stroke)
    return stamp.reduce(_FINE)


def _markers(image: Image.Image, markers: Markers) -> None:
    ink, mask = _stamp(markers.shape, markers.radius, markers.fill, markers.grey).split()
    half = ink.width // 2
    for x, y in markers.points:
        image.paste(ink, (round(x * _SCALE) - half, round(y * _SCALE) - half), mask)


@cache
def _font(name: str, size: float) -> ImageFont.FreeTypeFont:
    basic = ImageFont.Layout.BASIC
    return ImageFont.truetype(fonts.font_file(name), size * _SCALE, layout_engine=basic)


@cache
def _glyph(font: str, size: float, character: str) -> Image.Image:
    """A character's mask, with its origin one half of `size` in and 1.25 times `size` down."""
    em = size * _SCALE
    mask = Image.new("L", (math.ceil(2.5 * em), math.ceil(1.75 * em)))
    origin = round(em / 2), round(em * 1.25)
    ImageDraw.Draw(mask).text(origin, character, 255, _font(font, size), "ls")
    return mask


def _label(image: Image.Image, label: Label) -> None:
    """Sets each character at the position that it has in the PDF."""
    em = label.size * _SCALE
    along = -label.align * fonts.width(label.text, label.size, label.bold)
    for font, text in fonts.runs(label.text, label.bold):
        for character in text:
            mask = _glyph(font, label.size, character)
            if label.upright:
                mask = mask.transpose(Image.Transpose.ROTATE_90)
                left = round(label.x * _SCALE) - round(em * 1.25)
                top = round((label.y - along) * _SCALE) + round(em / 2) - mask.height
            else:
                left = round((label.x + along) * _SCALE) - round(em / 2)
                top = round(label.y * _SCALE) - round(em * 1.25)
            image.paste(0, (left, top), mask)
            along += fonts.run_width(font, character, label.size)
