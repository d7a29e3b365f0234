"""Wherever a page ends, the PDF holds each word once, in order, and within the page."""

import io
import re

import pypdf
import pytest

from engine.common.tables import Cell, Table
from engine.report.blocks import CaptionedTable, Heading, Paragraph, Report
from ui.protocol.rich_text import pdf_file

FOOTER_TOP = 55
"""In points from the foot of the page."""


def table_of(rows):
    table = Table([Cell("Left"), Cell("Right")], [[Cell(each), Cell("-")] for each in rows])
    return CaptionedTable("", "Caption", table)


def words(first, count):
    return [f"w{number}" for number in range(first, first + count)]


@pytest.fixture
def pages_of(qapp):
    def text_of(page):
        def check_height(text, matrix, text_matrix, *_):
            if re.search(r"w\d", text):
                assert text_matrix[5] * matrix[3] + matrix[5] > FOOTER_TOP

        return page.extract_text(visitor_text=check_height)

    def read(*blocks):
        reader = pypdf.PdfReader(io.BytesIO(pdf_file(Report("Title", 0, list(blocks)), {})))
        return list(map(text_of, reader.pages))

    return read


def words_in(pages):
    # pypdf 7.0 and earlier can report a line break after a word's first letter where there is none.
    return re.findall(r"w\d+", " ".join(pages).replace("w\n", "w"))


@pytest.mark.parametrize("rows", range(36, 48))
def test_nothing_is_lost_after_a_table_that_ends_near_the_foot(pages_of, rows):
    pages = pages_of(
        table_of(words(0, rows)),
        Heading(f"w{rows}"),
        table_of(words(rows + 1, 5)),
        Paragraph(f"w{rows + 6}"),
    )
    assert words_in(pages) == words(0, rows + 7)
    (with_heading,) = (each for each in pages if f"w{rows}" in words_in([each]))
    assert set(words(rows, 6)) <= set(words_in([with_heading]))


def test_a_long_table_has_its_headings_on_every_page(pages_of):
    pages = pages_of(table_of(words(0, 130)))
    assert words_in(pages) == words(0, 130)
    assert [each.count("Left") for each in pages] == [1] * len(pages)
    assert 3 <= len(pages) <= 4


@pytest.mark.parametrize(
    "block",
    [
        Paragraph(" ".join(words(0, 1500))),
        Paragraph(" ".join(words(0, 1500)), is_small=True),
        table_of(["w0", " ".join(words(1, 1498)), "w1499"]),
    ],
    ids=["paragraph", "small print", "row"],
)
def test_a_piece_longer_than_a_page_is_all_there(pages_of, block):
    assert words_in(pages_of(block, Paragraph("w1500"))) == words(0, 1501)


@pytest.mark.parametrize("kind", [Paragraph, lambda text: table_of([text])], ids=["text", "table"])
def test_a_word_wider_than_the_page_is_broken_and_not_cut_off(pages_of, kind):
    (page,) = pages_of(kind("x" * 400))
    lines = re.findall("x+", page)
    assert sum(map(len, lines)) == 400
    assert max(map(len, lines)) < 130


def test_a_wide_table_is_shrunk_and_its_words_stay_whole(pages_of):
    headings, *rows = ([Cell(each) for each in words(first, 28)] for first in (100, 128, 156))
    assert words_in(pages_of(CaptionedTable("", "", Table(headings, rows)))) == words(100, 84)


def test_text_copied_from_a_pdf_has_spaces_and_no_tabs(qapp):
    pdf = pdf_file(Report("A title", 0, [Paragraph("Treat 3 patients at 10 mg.")]), {})
    assert "Treat 3 patients at 10 mg." in pypdf.PdfReader(io.BytesIO(pdf)).pages[0].extract_text()
