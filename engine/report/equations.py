"""A formula as Word's own equation, and as HTML."""

import html
from typing import Any

from engine.common.formulas import (
    Bracketed,
    Formula,
    Fraction,
    Scripted,
    Term,
    Terms,
    is_variable,
    on_one_line,
)

_OFFICE_MATH = "http://schemas.openxmlformats.org/officeDocument/2006/math"


def as_html(formula: Formula) -> str:
    def script(text: str, term: Scripted) -> str:
        return f"<sup>{text}</sup>" if term.is_power else f"<sub>{text}</sub>"

    return on_one_line(formula.terms, html.escape, script)


def _tag(name: str, *inside: str) -> str:
    return f"<m:{name}>{''.join(inside)}</m:{name}>"


def _term(term: Term) -> str:
    match term:
        case Bracketed():
            ends = f'<m:begChr m:val="{term.opening}"/><m:endChr m:val="{term.closing}"/>'
            return _tag("d", _tag("dPr", ends), _terms("e", term.inside))
        case Scripted():
            whole, part = ("sSup", "sup") if term.is_power else ("sSub", "sub")
            return _tag(whole, _terms("e", (term.base,)), _terms(part, term.script))
        case Fraction():
            return _tag("f", _terms("num", term.top), _terms("den", term.bottom))
    # A word is upright. So is a sign that another reader of the file would take for a command.
    is_text = not is_variable(term) and (term.isalpha() or term in "∏∑~,")
    spaced = "logit " if term == "logit" else term
    text = f'<m:t xml:space="preserve">{html.escape(spaced)}</m:t>'
    return _tag("r", "<m:rPr><m:nor/></m:rPr>" if is_text else "", text)


def _terms(name: str, terms: Terms) -> str:
    return _tag(name, *map(_term, terms))


def as_word_equation(formula: Formula) -> Any:
    from docx.oxml import parse_xml

    return parse_xml(
        f'<m:oMathPara xmlns:m="{_OFFICE_MATH}">{_terms("oMath", formula.terms)}</m:oMathPara>'
    )
