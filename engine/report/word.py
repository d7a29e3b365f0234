"""The report as a Word file, in Word's own styles, so that it takes on a protocol's when pasted."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from engine.common.tables import Table
from engine.report.blocks import (
    CaptionedTable,
    Figure,
    Heading,
    Listing,
    Paragraph,
    Report,
    printable,
)

_TEXT_WIDTH_CM, _FIGURE_WIDTH_CM = 17, 14
_MOST_COLUMNS = 10
"""Besides the first. With more, Word breaks numbers across lines."""


def word_file(report: Report, pictures: Mapping[Figure, bytes]) -> bytes:
    document, counts = docx.Document(), Counter[str]()
    page, properties = document.sections[0], document.core_properties
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm(2)
    properties.title, properties.author, properties.comments = printable(report.title)[:255], "", ""
    document.add_heading(printable(report.title), 0)
    for block in report.blocks:
        match block:
            case Heading():
                document.add_heading(printable(block.text), block.level)
            case Paragraph():
                paragraph = document.add_paragraph(printable(block.text) + " " * bool(block.blank))
                for run in paragraph.runs if block.is_alert else ():
                    run.font.bold, run.font.color.rgb = True, RGBColor(0xA3, 0x15, 0x15)
                if block.blank:
                    paragraph.add_run(
                        block.marked_blank
                    ).font.highlight_color = WD_COLOR_INDEX.YELLOW
            case Listing():
                font = document.add_paragraph().add_run(printable(block.text)).font
                font.name, font.size = "Consolas", Pt(8)
            case CaptionedTable():
                _add_caption(
                    document, "Table", counts, block.caption
                ).paragraph_format.keep_with_next = True
                for strip in _strips_of(block.table):
                    _add_table(document, strip, block.is_to_fill_in)
            case Figure():
                picture = document.add_picture(io.BytesIO(pictures[block]), Cm(_FIGURE_WIDTH_CM))
                picture._inline.docPr.set("descr", printable(block.caption))
                document.paragraphs[-1].paragraph_format.keep_with_next = True
                _add_caption(document, "Figure", counts, block.caption)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _add_caption(document: Any, kind: str, counts: Counter[str], text: str) -> Any:
    """Its number is a field, which Word renumbers in the document that it is pasted into."""
    counts[kind] += 1
    caption = document.add_paragraph(f"{kind} ", "Caption")
    caption.paragraph_format.space_before = Pt(8)
    number = caption.add_run(str(counts[kind]))._r
    field = OxmlElement("w:fldSimple", {qn("w:instr"): f" SEQ {kind} \\* ARABIC "})
    number.addprevious(field)
    field.append(number)
    caption.add_run(f". {printable(text)}")
    return caption


def _strips_of(table: Table) -> Iterator[Table]:
    """A wide table goes on below itself, with its first column repeated."""
    columns = max(len(table.headings) - 1, 1)
    width = math.ceil(columns / math.ceil(columns / _MOST_COLUMNS))
    for first in range(1, columns + 1, width):
        headings, *rows = (
            [*line[:1], *line[first : first + width]] for line in (table.headings, *table.rows)
        )
        yield Table(headings, rows)


def _add_table(document: Any, table: Table, is_roomy: bool) -> None:
    lines, columns = [table.headings, *table.rows], len(table.headings)
    written = document.add_table(len(lines), columns, "Table Grid")
    written.autofit = False
    written.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    first = max(_TEXT_WIDTH_CM / columns, 3.2 if columns > 7 else 4.6) if columns > 2 else 5
    widths = [Cm(first), *[Cm((_TEXT_WIDTH_CM - first) / max(columns - 1, 1))] * (columns - 1)]
    for column, width in zip(written.columns, widths, strict=True):
        column.width = width
    for line, row in zip(lines, written.rows, strict=True):
        if is_roomy and line is not table.headings:
            row.height = Cm(1.1)
        for at, (cell, target) in enumerate(zip(line, row.cells, strict=True)):
            target.width, paragraph = widths[at], target.paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if at and columns > 2 else None
            paragraph.paragraph_format.keep_with_next = len(lines) < 16 and line is not lines[-1]
            font = paragraph.add_run(printable(str(cell))).font
            font.size, font.bold = Pt(9 if columns < 7 else 8), line is table.headings
    document.add_paragraph().paragraph_format.space_after = Pt(2)
