from io import BytesIO

import pytest
from PIL import Image, ImageOps

from mmrm_pipeline.report.drawing import Figure, Label, Line, Markers
from mmrm_pipeline.report.fonts import width
from mmrm_pipeline.report.formats.png import DPI, png


def drawn(*marks):
    return Image.open(BytesIO(png(Figure(200, 200, marks, "")))).convert("L")


def inked(*marks):
    """The box around the ink, in points."""
    return [edge * 72 / DPI for edge in ImageOps.invert(drawn(*marks)).getbbox()]


def test_marks_are_where_the_figure_puts_them():
    assert inked(Line([(10, 50), (150, 50)], 2)) == pytest.approx([10, 49, 150, 51], abs=0.4)
    assert inked(Markers([(40, 60)], radius=3)) == pytest.approx([36.7, 56.7, 43.3, 63.3], abs=0.4)
    half = width("HHHH", 9) / 2
    across, upright = (inked(Label(100, 80, "HHHH", 0.5, upright=up)) for up in (False, True))
    assert across == pytest.approx([100 - half, 74, 100 + half, 80], abs=0.6)
    assert upright == pytest.approx([94, 80 - half, 100, 80 + half], abs=0.6)


def test_dashes_carry_on_round_a_corner():
    image = drawn(Line([(10, 10), (25, 10), (25, 60)], 1, (10, 10)))
    probes = [(15, 10), (23, 10), (25, 13), (25, 20), (25, 30)]
    shades = [image.getpixel((x * DPI // 72, y * DPI // 72)) for x, y in probes]
    assert shades == [0, 255, 255, 0, 255]


def test_every_character_has_a_glyph_of_its_own():
    pictures = {drawn(Label(20, 20, text)).tobytes() for text in [*"µé≥日本語$한약", ""]}
    assert len(pictures) == 10
