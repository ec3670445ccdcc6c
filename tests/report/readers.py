"""Reading the written files back, with no help from the code that wrote them."""

import re
from html.parser import HTMLParser

from openpyxl import load_workbook
from pypdf import PdfReader

_TOKEN = re.compile(r"\\([a-z]+)(-?\d+)? ?|\\'([0-9a-f]{2})|\\([^a-z])|([{}])|[\r\n]|(.)", re.S)
_NOT_TEXT = {"fonttbl", "info", "pict", "header"}


def rtf_pages(source):
    """Each page as a list of paragraphs (text) and table rows (lists of text)."""
    pages, text, cells = [[]], [], []
    hidden = [False]
    skip = 0
    for word, argument, byte, symbol, brace, plain in _TOKEN.findall(source):
        if brace == "{":
            hidden.append(hidden[-1])
        elif brace == "}":
            hidden.pop()
        elif word in _NOT_TEXT or symbol == "*":
            hidden[-1] = True
        elif hidden[-1]:
            continue
        elif word == "u":
            assert -32768 <= int(argument) <= 32767
            text.append(chr(int(argument) % 65536))
            skip = 1
        elif byte or symbol or plain:
            assert len(hidden) > 1, "text outside the document"
            if not skip:
                text.append(bytes.fromhex(byte).decode("cp1252") if byte else symbol or plain)
            skip = 0
        elif word == "line":
            text.append("\n")
        elif word == "pagebb":
            pages.append([])
        elif word in ("par", "cell"):
            joined = "".join(text).encode("utf-16", "surrogatepass").decode("utf-16")
            (cells if word == "cell" else pages[-1]).append(joined)
            text = []
        elif word == "row":
            pages[-1].append(cells)
            cells = []
    assert hidden == [False], "unbalanced braces"
    return pages


def rtf_rows(path):
    pages = rtf_pages(path.read_text("ascii"))
    return [item for page in pages for item in page if isinstance(item, list)]


def rtf_text(path):
    items = (item for page in rtf_pages(path.read_text("ascii")) for item in page)
    return "\n".join(" | ".join(item) if isinstance(item, list) else item for item in items)


class Html(HTMLParser):
    """The tags of a page, and the text and table rows of each section by its id."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.rows, self.text = [], {}, {"": ""}
        self._section, self._cell = "", False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in ("section", "nav"):
            self._section = dict(attrs)["id"]
            self.rows[self._section], self.text[self._section] = [], ""
        elif tag == "tr":
            self.rows[self._section].append([])
        elif tag in ("th", "td"):
            self.rows[self._section][-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell = self._cell and tag not in ("th", "td")

    def handle_data(self, data):
        self.text[self._section] += data
        if self._cell:
            self.rows[self._section][-1][-1] += data


def pdf_texts(path, section=None):
    """The text of each page, with single spaces; or only of those under one top bookmark."""
    reader = PdfReader(path)
    pages = reader.pages
    if section is not None:
        tops = [mark for mark in reader.outline if not isinstance(mark, list)]
        at = next(at for at, mark in enumerate(tops) if mark.title.startswith(section))
        pages = pages[slice(*map(reader.get_destination_page_number, tops[at : at + 2]))]
    return [" ".join(page.extract_text().split()) for page in pages]


def sheet_rows(path, name=None):
    """The values of each row of a sheet, without empty cells."""
    book = load_workbook(path)
    sheet = book[name] if name else book.active
    return [[one for one in row if one is not None] for row in sheet.iter_rows(values_only=True)]
