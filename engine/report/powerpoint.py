"""The deck as a PowerPoint file. Its text and tables stay editable."""

import io
import textwrap
from collections.abc import Mapping
from typing import Any

import pptx
from pptx.dml.color import RGBColor
from pptx.enum.text import MSO_ANCHOR, PP_ALIGN
from pptx.opc.package import Part
from pptx.opc.packuri import PackURI
from pptx.util import Emu, Inches, Pt

from engine.common.tables import Table
from engine.report import columns, office
from engine.report.blocks import Figure, printable
from engine.report.deck import Deck, Slide

_WIDTH, _HEIGHT, _MARGIN, _TOP, _BOTTOM = 13.333, 7.5, 0.6, 1.25, 6.55
"""A slide's measures in inches. The last two bound a slide's content."""
_ACROSS = _WIDTH - 2 * _MARGIN
_OPENING, _WITH_TEXT, _TITLE_ALONE = 0, 1, 5
"""The template's layouts."""
_INK, _MUTED, _ACCENT = RGBColor(27, 36, 48), RGBColor(88, 100, 116), RGBColor(31, 95, 191)
_LETTERS_A_LINE = 1650
"""The letters in a line at a type size of one point."""
_LETTERS_IN_A_LEAD = 72


def powerpoint_file(deck: Deck, pictures: Mapping[Figure, bytes]) -> bytes:
    show: Any = pptx.Presentation()
    _widen(show)
    office.describe(show.core_properties, deck.title)
    package = show.part.package
    if deck.study:
        office.carry(
            deck.study,
            show.part,
            lambda name, kind, content: Part(PackURI(name), kind, package, content),
        )
    opening = show.slides.add_slide(show.slide_layouts[_OPENING])
    _write(opening.shapes.title, [deck.title], 40 if len(deck.title) < 90 else 26, _ACCENT)
    _write(opening.placeholders[1], deck.subtitle.split("\n"), 20, _MUTED)
    for number, slide in enumerate(deck.slides, start=2):
        _add(show, slide, number, pictures)
    content = io.BytesIO()
    show.save(content)
    return content.getvalue()


def _widen(show: Any) -> None:
    """The template is for a squarer screen."""
    stretch = Inches(_WIDTH) / show.slide_width
    shapes = [
        shape for each in (show.slide_master, *show.slide_layouts) for shape in each.placeholders
    ]
    places = [(each.left * stretch, each.top, each.width * stretch, each.height) for each in shapes]
    for shape, place in zip(shapes, places, strict=True):
        shape.left, shape.top, shape.width, shape.height = (Emu(int(each)) for each in place)
    show.slide_width, show.slide_height = Inches(_WIDTH), Inches(_HEIGHT)
    # With no type, a size is a custom one, which is how PowerPoint itself saves widescreen.
    show.element.sldSz.attrib.pop("type", None)


def _box(top: float, bottom: float, width: float = _ACROSS) -> tuple[Any, ...]:
    return tuple(map(Inches, (_MARGIN, top, width, bottom - top)))


def _write(
    shape: Any, lines: list[str], size: float, colour: Any, *, is_bold: bool = False
) -> list[Any]:
    frame = shape.text_frame
    frame.word_wrap = True
    paragraphs = [frame.add_paragraph() if at else frame.paragraphs[0] for at in range(len(lines))]
    for paragraph, line in zip(paragraphs, lines, strict=True):
        run = paragraph.add_run()
        run.text, run.font.name = printable(line), "Arial"
        run.font.size, run.font.bold, run.font.color.rgb = Pt(size), is_bold, colour
    return paragraphs


def _add(show: Any, slide: Slide, number: int, pictures: Mapping[Figure, bytes]) -> None:
    shapes = show.slides.add_slide(
        show.slide_layouts[_WITH_TEXT if slide.points else _TITLE_ALONE]
    ).shapes
    title, top = shapes.title, _TOP
    title.left, title.top, title.width, title.height = _box(0.3, _TOP - 0.1)
    size = 30 if len(slide.title) < 60 else 18
    _write(title, [slide.title], size, _ACCENT, is_bold=True)[0].alignment = PP_ALIGN.LEFT
    if slide.lead:
        top += 0.2 + 0.38 * len(textwrap.wrap(slide.lead, _LETTERS_IN_A_LEAD))
        _write(shapes.add_textbox(*_box(_TOP, top)), [slide.lead], 22, _INK, is_bold=True)
    if slide.points:
        body = shapes.placeholders[1]
        body.left, body.top, body.width, body.height = _box(top, max(_BOTTOM + 0.4, top + 1))
        for paragraph in _write(body, list(slide.points), 19, _INK):
            paragraph.space_before = Pt(9)
    if slide.table:
        _add_table(shapes, slide.table)
    if slide.figure:
        _add_picture(
            shapes, slide.figure, pictures[slide.figure], _BOTTOM if slide.footnote else 7.3
        )
    if slide.footnote:
        _write(shapes.add_textbox(*_box(_BOTTOM, 7.3, _ACROSS - 0.7)), [slide.footnote], 13, _MUTED)
    corner = shapes.add_textbox(*map(Inches, (_WIDTH - _MARGIN - 0.6, 6.95, 0.6, 0.35)))
    _write(corner, [str(number)], 12, _MUTED)[0].alignment = PP_ALIGN.RIGHT


def _add_picture(shapes: Any, figure: Figure, content: bytes, bottom: float) -> None:
    left, top, width, height = _box(_TOP - 0.1, bottom)
    picture = shapes.add_picture(io.BytesIO(content), left, top)
    scale = min(width / picture.width, height / picture.height)
    picture.width, picture.height = int(picture.width * scale), int(picture.height * scale)
    picture.left = left + (width - picture.width) // 2
    picture._element.nvPicPr.cNvPr.set("descr", printable(figure.caption))


def _add_table(shapes: Any, table: Table) -> None:
    lines, count = [table.headings, *table.rows], len(table.headings)
    size = 16 if count < 7 else 13
    written = shapes.add_table(len(lines), count, *_box(_TOP, _TOP + 0.42 * len(lines))).table
    for column, share in zip(
        written.columns, columns.shares_of(table, _LETTERS_A_LINE / size), strict=True
    ):
        column.width = Inches(_ACROSS * share)
    for row, line in enumerate(lines):
        for at, cell in enumerate(line):
            target = written.cell(row, at)
            target.vertical_anchor = MSO_ANCHOR.MIDDLE
            colour = _INK if row else RGBColor(255, 255, 255)
            (paragraph,) = _write(target, [str(cell) or " "], size, colour, is_bold=not row)
            paragraph.alignment = PP_ALIGN.LEFT if columns.is_prose(table, at) else PP_ALIGN.CENTER
