import pytest

from mmrm_pipeline.report.display import Display
from mmrm_pipeline.report.drawing import Figure
from mmrm_pipeline.report.formats.html import write_html
from tests.report.readers import Html
from tests.report.samples import AWKWARD, document_of, text_display


def page_with(text, path):
    figure = Display("figure", "", ["Figure"], [Figure(10, 10, [], text)])
    write_html(document_of(text_display(text), figure, banner=text), path, [text_display(text)])
    return Html(path.read_text("utf-8"))


@pytest.mark.parametrize("text", AWKWARD)
def test_text_adds_no_markup(text, tmp_path):
    page, plain = page_with(text, tmp_path / "a.html"), page_with("plain", tmp_path / "b.html")
    assert [(tag, *attributes) for tag, attributes in page.tags] == [
        (tag, *attributes) for tag, attributes in plain.tags
    ]
    assert page.rows["text"] == [["", text], [text, text], [text, text]]
    assert page.text["text"].count(text) == 14
    assert [attributes["alt"] for tag, attributes in page.tags if tag == "img"] == [text]
