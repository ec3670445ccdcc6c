import subprocess
import sys

import pytest

from mmrm_pipeline.report import fonts


def test_each_character_gets_a_font_that_has_it():
    assert fonts.runs("5 µg é ≥ 日本") == (("serif", "5 µg é ≥ "), ("japanese", "日本"))
    assert fonts.missing_notice(["5 µg é ≥ 日本語 プラセボ Δ ж"]) == ""


def test_an_accent_typed_apart_joins_its_letter():
    assert fonts.runs("e\u0301") == (("serif", "é"),)


@pytest.mark.parametrize(("character", "code"), [("한", "[U+D55C]"), ("א", "[U+05D0]")])
def test_a_character_that_cannot_be_drawn_is_spelt_out_and_reported(character, code):
    assert fonts.runs(f"a{character}") == (("serif", f"a{code}"),)
    assert code in fonts.missing_notice(["plain", f"a{character}"])


@pytest.mark.parametrize("text", ["some words " * 30, "x" * 300, "日本語の文章です。" * 20])
def test_wrapping_keeps_all_text_within_the_room(text):
    lines = fonts.wrap(text, 100, 9)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert 80 < max(fonts.width(line, 9) for line in lines) <= 100
    assert not any(line.startswith("。") for line in lines)


def test_a_western_report_loads_neither_matplotlib_nor_the_large_fonts():
    program = (
        "import sys, mmrm_pipeline.report.build\n"
        "from mmrm_pipeline.report import fonts\n"
        "from reportlab.pdfbase.pdfmetrics import getRegisteredFontNames as names\n"
        "fonts.width('é ≥ µ', 9)\n"
        "print([*{'matplotlib', 'scipy'} & {*sys.modules}], 'japanese' in names())"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[] False", done.stderr
