from dataclasses import replace

import pytest
from pypdf import PdfReader

from mmrm_pipeline.report.display import Display
from mmrm_pipeline.report.drawing import Figure, Label
from mmrm_pipeline.report.formats.pdf import write_pdf
from tests.report.readers import pdf_texts
from tests.report.samples import AWKWARD, document_of, text_display, visits_display


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.pdf"


def test_text_stays_text_in_tables_and_figures_with_every_font_embedded(path):
    figure = Figure(600, 300, [Label(9, 20 * at, text) for at, text in enumerate(AWKWARD, 1)], "")
    displays = [replace(text_display(text), name=text) for text in AWKWARD]
    write_pdf(document_of(*displays, Display("figure", "", ["Figure"], [figure])), path)
    _, *tables, drawn = pdf_texts(path)
    for text, page in zip(AWKWARD, tables, strict=True):
        assert page.count(text) == 13
        assert text in drawn
    for page in PdfReader(path).pages:
        for font in page["/Resources"]["/Font"].values():
            assert "/FontFile2" in font["/FontDescriptor"]


def test_a_character_in_no_font_is_spelt_out_and_footnoted(path):
    write_pdf(document_of(text_display("위약")), path)
    page = pdf_texts(path)[1]
    assert "[U+C704][U+C57D]" in page
    assert "lack some characters" in page


def test_contents_links_and_bookmarks_lead_to_each_first_page(path):
    displays = [
        replace(visits_display(12 if at % 20 == 0 else 1, 1), name=f"d{at}", label=f"Table {at}")
        for at in range(45)
    ]
    displays = [replace(one, section=f"Part {at // 15}") for at, one in enumerate(displays)]
    write_pdf(document_of(*displays, banner="DRAFT"), path)
    reader, pages = PdfReader(path), pdf_texts(path)
    assert ["Contents" in page for page in pages[:3]] == [True, True, False]
    assert all("DRAFT" in page for page in pages)
    marks = [mark for entry in reader.outline if isinstance(entry, list) for mark in entry]
    links = [link for page in reader.pages[:2] for link in page["/Annots"]]
    for display, mark, link in zip(displays, marks, links, strict=True):
        first = next(at for at, page in enumerate(pages) if at > 1 and f"{display.label} " in page)
        assert (mark.title, reader.get_destination_page_number(mark)) == (display.full_title, first)
        assert reader.get_page_number(link["/Dest"][0].get_object()) == first
        assert f"{display.full_title} {first + 1} " in pages[0] + pages[1]
        assert "Page 1 of" in pages[first]
