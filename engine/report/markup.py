"""A report as HTML, which is a web page as it stands and is also what the PDF is set from."""

import html
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from engine.common.formulas import Formula
from engine.common.tables import Cell, Table
from engine.report.blocks import (
    CaptionedTable,
    Figure,
    Heading,
    Item,
    Paragraph,
    Report,
    printable,
)
from engine.report.columns import fits, is_prose, shares_of
from engine.report.equations import as_html

_LETTERS_A_LINE = 112
STYLE = """
body { color: #1B2430; }
p { margin: 5px 0; }
h1, h2, h3, h4, th, b { font-weight: 600; }
h1 { font-size: x-large; }
h2 { font-size: large; margin-top: 16px; }
h3 { font-size: medium; margin-top: 12px; }
table { border-collapse: collapse; margin-bottom: 12px; }
td, th { font-size: 11px; border: 1px solid #C5CCD6; padding: 3px; }
th { background-color: #EEF1F5; }
h4 { font-size: medium; margin-top: 10px; color: #44505F; }
.item { margin: 2px 0 2px 26px; text-indent: -14px; }
.formula { font-size: 14px; }
.caption { color: #44505F; font-size: 11px; margin-top: 10px; }
.small { font-size: 10px; margin: 2px 0; }
.alert { color: #A31515; background-color: #FDECEC; font-weight: 600; }
td.roomy { padding: 14px 3px; }
.blank { background-color: #FFF176; }
.note { color: #586474; font-size: 9px; }
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _cell(cell: Cell, tag: str, is_centred: bool) -> str:
    note = f' <span class="note">{_text(cell.note)}</span>' if cell.note else ""
    return f'<{tag} align="{"center" if is_centred else "left"}">{_text(cell.text)}{note}</{tag}>'


def _table(table: Table, is_roomy: bool) -> str:
    prose = [is_prose(table, at) for at in range(len(table.headings))]

    def line(cells: list[Cell], tag: str) -> str:
        marked_up = (_cell(cell, tag, not each) for each, cell in zip(prose, cells, strict=True))
        return f"<tr>{''.join(marked_up)}</tr>"

    head, body = line(table.headings, "th"), "".join(line(row, "td") for row in table.rows)
    if is_roomy:
        body = body.replace("<td ", f'<td width="{100 // len(table.headings)}%" class="roomy" ')
    elif "±" in body and fits(table, _LETTERS_A_LINE):
        # Left to itself, Qt breaks a figure from its error to keep a heading on one line.
        for share in shares_of(table, _LETTERS_A_LINE):
            head = head.replace("<th align", f'<th width="{share:.1%}" align', 1)
    return f'<table width="100%"><thead>{head}</thead>{body}</table>'


class Piece(NamedTuple):
    markup: str
    leads_on: bool = False
    """Whether the piece belongs on one page with what follows."""
    starts_page: bool = False


def pieces_of(report: Report, images: Mapping[Figure, str]) -> Iterator[Piece]:
    """`images` has each figure's tag. A figure that has none keeps its caption."""
    counts = Counter[str]()

    def caption(kind: str, text: str) -> str:
        counts[kind] += 1
        return f'<p class="caption"><b>{kind} {counts[kind]}.</b> {_text(text)}</p>'

    yield Piece(f"<h1>{_text(report.title)}</h1>", leads_on=True)
    for block, following in zip(report.blocks, [*report.blocks[1:], None], strict=True):
        match block:
            case Heading():
                tag = f"h{block.level + 1}"
                yield Piece(f"<{tag}>{_text(block.text)}</{tag}>", True, block.starts_page)
            case Paragraph():
                blank = f'<span class="blank">{_text(block.marked_blank)}</span>'
                opening = (
                    '<p class="alert">'
                    if block.is_alert
                    else '<p class="small">'
                    if block.is_small
                    else "<p>"
                )
                yield Piece(
                    f"{opening}{_text(block.text)} {blank}</p>",
                    block.is_small or isinstance(following, Formula | Item),
                )
            case Item():
                mark = "•" if block.number is None else f"{block.number}."
                yield Piece(f'<p class="item">{mark}&nbsp; {_text(block.text)}</p>')
            case Formula():
                yield Piece(f'<p class="formula" align="center">{as_html(block)}</p>')
            case CaptionedTable():
                yield Piece(caption("Table", block.caption), leads_on=True)
                yield Piece(_table(block.table, block.is_to_fill_in))
            case Figure():
                yield Piece(f"<p>{images.get(block, '')}</p>", leads_on=True)
                yield Piece(caption("Figure", block.caption))


def body_of(report: Report, images: Mapping[Figure, str]) -> str:
    return f"<body>{''.join(each.markup for each in pieces_of(report, images))}</body>"


def web_page(report: Report) -> bytes:
    style = f"{STYLE} body {{ font: 14px sans-serif; max-width: 70em; margin: 2em auto; }}"
    head = f'<meta charset="utf-8"><title>{_text(report.title)}</title><style>{style}</style>'
    return (
        f'<!DOCTYPE html><html lang="en"><head>{head}</head>{body_of(report, {})}</html>'.encode()
    )
