"""The report as a Word file, in Word's own styles, so that it takes on a protocol's when pasted."""

import io
from collections import Counter
from collections.abc import Mapping
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from engine.common.formulas import Formula
from engine.common.tables import Table
from engine.report import columns, office
from engine.report.blocks import CaptionedTable, Figure, Heading, Item, Paragraph, Report, printable
from engine.report.equations import as_word_equation

_TEXT_WIDTH_CM, _FIGURE_WIDTH_CM = 17, 14
_TABLE_TYPE, _TYPEFACE = 8.5, "Arial"
_LETTERS_A_LINE = 900
"""The letters in a line at a type size of one point."""
_WORD_2013 = "15"
"""The file format. With any older one, Word opens the file in compatibility mode."""


def word_file(report: Report, pictures: Mapping[Figure, bytes]) -> bytes:
    document, counts = _blank(report), Counter[str]()
    document.add_heading(printable(report.title), 0)
    for block, following in zip(report.blocks, [*report.blocks[1:], None], strict=True):
        match block:
            case Heading():
                heading = document.add_heading(printable(block.text), block.level)
                heading.paragraph_format.page_break_before = block.starts_page or None
            case Paragraph():
                leads_on = isinstance(following, Formula | Item) or None
                _add_paragraph(document, block).paragraph_format.keep_with_next = leads_on
            case Item(number=None):
                document.add_paragraph(printable(block.text), "List Bullet")
            case Item():
                # Word would renumber a list when it is pasted, but not the marks that cite it.
                document.add_paragraph(f"{block.number}.\t{printable(block.text)}", "Reference")
            case Formula():
                document.add_paragraph()._p.append(as_word_equation(block))
            case CaptionedTable():
                caption = _add_caption(document, "Table", counts, block.caption)
                caption.paragraph_format.keep_with_next = True
                for strip in columns.strips_of(block.table, _LETTERS_A_LINE / _TABLE_TYPE):
                    _add_table(document, strip, block.is_to_fill_in)
            case Figure():
                picture = document.add_picture(io.BytesIO(pictures[block]), Cm(_FIGURE_WIDTH_CM))
                picture._inline.docPr.set("descr", printable(block.caption))
                document.paragraphs[-1].paragraph_format.keep_with_next = True
                _add_caption(document, "Figure", counts, block.caption)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _blank(report: Report) -> Any:
    document: Any = docx.Document()
    page, package = document.sections[0], document.part.package
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    office.describe(document.core_properties, report.title)
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), _WORD_2013)
    for language in document.styles.element.iter(qn("w:lang")):
        language.set(qn("w:val"), "en-GB")
    for key in [key for key, each in package.rels.items() if each.reltype.endswith("thumbnail")]:
        del package.rels[key]
    _set_styles(document.styles)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    for words, field in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
        footer.add_run(words)
        _add_field(footer, field, "1")
    if report.study:
        office.carry(
            report.study,
            document.part,
            lambda name, kind, content: Part(PackURI(name), kind, content, package),
        )
    return document


def _set_styles(styles: Any) -> None:
    """One typeface that every computer has, so that the columns' widths hold."""
    for fonts in styles.element.iter(qn("w:rFonts")):
        fonts.attrib.clear()
        for script in ("ascii", "hAnsi", "cs"):
            fonts.set(qn(f"w:{script}"), _TYPEFACE)
    styles["Normal"].font.size, styles["Normal"].paragraph_format.space_after = Pt(10), Pt(6)
    styles["Caption"].font.bold, styles["Caption"].font.color.rgb = False, RGBColor(68, 80, 95)
    reference = styles.add_style("Reference", WD_STYLE_TYPE.PARAGRAPH)
    reference.base_style, hanging = styles["Normal"], reference.paragraph_format
    hanging.left_indent, hanging.first_line_indent, hanging.space_after = Cm(0.8), Cm(-0.8), Pt(2)
    cells = styles.add_style("Table Text", WD_STYLE_TYPE.PARAGRAPH)
    cells.base_style, cells.font.size = styles["Normal"], Pt(_TABLE_TYPE)
    cells.paragraph_format.space_before = cells.paragraph_format.space_after = Pt(1)
    cells.paragraph_format.line_spacing = 1


def _add_field(paragraph: Any, instruction: str, shown: str) -> None:
    run = paragraph.add_run(shown)._r
    field = OxmlElement("w:fldSimple", {qn("w:instr"): f" {instruction} "})
    run.addprevious(field)
    field.append(run)


def _add_paragraph(document: Any, block: Paragraph) -> Any:
    paragraph = document.add_paragraph(printable(block.text) + (" " if block.blank else ""))
    for run in paragraph.runs if block.is_alert else ():
        run.font.bold, run.font.color.rgb = True, RGBColor(0xA3, 0x15, 0x15)
    if block.blank:
        paragraph.add_run(block.marked_blank).font.highlight_color = WD_COLOR_INDEX.YELLOW
    return paragraph


def _add_caption(document: Any, kind: str, counts: Counter[str], text: str) -> Any:
    """Add a caption whose number is a field, which Word renumbers wherever it is pasted."""
    counts[kind] += 1
    caption = document.add_paragraph(f"{kind} ", "Caption")
    caption.paragraph_format.space_before = Pt(8)
    _add_field(caption, f"SEQ {kind} \\* ARABIC", str(counts[kind]))
    caption.add_run(f". {printable(text)}")
    return caption


def _add_table(document: Any, table: Table, is_roomy: bool) -> None:
    lines, count = [table.headings, *table.rows], len(table.headings)
    style = document.styles["Table Text"].style_id
    written = document.add_table(len(lines), count, "Table Grid")
    written.autofit = False
    shares = (
        [1 / count] * count if is_roomy else columns.shares_of(table, _LETTERS_A_LINE / _TABLE_TYPE)
    )
    widths = [Cm(_TEXT_WIDTH_CM * each) for each in shares]
    sides = [
        None if columns.is_prose(table, at) else WD_ALIGN_PARAGRAPH.CENTER for at in range(count)
    ]
    for column, width in zip(written.columns, widths, strict=True):
        column.width = width
    for line, row in zip(lines, written.rows, strict=True):
        is_heading = line is table.headings
        for flag in ("w:cantSplit", *["w:tblHeader"] * is_heading):
            row._tr.get_or_add_trPr().append(OxmlElement(flag))
        if is_roomy and not is_heading:
            row.height = Cm(1.1)
        for cell, target, width, side in zip(line, row.cells, widths, sides, strict=True):
            target.width, paragraph = width, target.paragraphs[0]
            # Naming the style through the paragraph would look it up again for every cell.
            paragraph._p.style, paragraph.alignment = style, side
            if (is_heading or len(lines) < 16) and line is not lines[-1]:
                paragraph.paragraph_format.keep_with_next = True
            paragraph.add_run(printable(str(cell))).bold = is_heading or None
    document.add_paragraph().paragraph_format.space_after = Pt(0)
