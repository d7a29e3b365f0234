"""A formula, written once in a small notation and set by each kind of document in its own way.

`x_k` and `x_{ij}` are subscripts, `x^a` and `x^{a + b}` are powers, and `{a}/{b}` is a fraction.
A single letter is a variable. Two or more Latin letters together are a word, such as `exp`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_TOKEN = re.compile(r"\}/\{|[A-Za-z]{2,}|\d+(?:\.\d+)?|.")
_CLOSING = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Bracketed:
    opening: str
    inside: "Terms"
    closing: str


@dataclass(frozen=True)
class Scripted:
    base: "Term"
    script: "Terms"
    is_power: bool


@dataclass(frozen=True)
class Fraction:
    top: "Terms"
    bottom: "Terms"


Term = str | Bracketed | Scripted | Fraction
Terms = tuple[Term, ...]


def _read(tokens: Iterator[str], ends: tuple[str, ...]) -> Terms:
    terms: list[Term] = []
    for token in tokens:
        if token in ends:
            return tuple(terms)
        if token in _CLOSING:
            terms.append(Bracketed(token, _read(tokens, (_CLOSING[token],)), _CLOSING[token]))
        elif token == "{":
            terms.append(Fraction(_read(tokens, ("}/{",)), _read(tokens, ("}",))))
        elif token in "_^":
            first = next(tokens)
            script = _read(tokens, ("}",)) if first == "{" else (first,)
            terms.append(Scripted(terms.pop(), script, token == "^"))
        else:
            terms.append(token)
    assert not ends, "A bracket is left open"
    return tuple(terms)


def is_variable(token: str) -> bool:
    return len(token) == 1 and token.isalpha()


def on_one_line(
    terms: Terms, token: Callable[[str], str], script: Callable[[str, Scripted], str]
) -> str:
    """A formula on one line, with fractions side by side. `script` is given a script's text."""

    def grouped(part: Terms) -> str:
        text = on_one_line(part, token, script)
        return f"({text})" if len(part) > 1 or isinstance(part[0], Fraction) else text

    def written(term: Term) -> str:
        match term:
            case Bracketed():
                return f"{term.opening}{on_one_line(term.inside, token, script)}{term.closing}"
            case Scripted():
                return written(term.base) + script(on_one_line(term.script, token, script), term)
            case Fraction():
                return f"{grouped(term.top)} / {grouped(term.bottom)}"
        return token(term)

    return "".join(map(written, terms))


@dataclass(frozen=True)
class Formula:
    """
    >>> str(Formula("s_k^{exp(β)} = {y + 0.05}/{n}"))
    's_k^(exp(β)) = (y + 0.05) / n'
    >>> str(Formula("{1}/{(a + 1)(b + 1)}"))
    '1 / ((a + 1)(b + 1))'
    """

    source: str

    @property
    def terms(self) -> Terms:
        return _read(iter(_TOKEN.findall(self.source)), ())

    def __str__(self) -> str:
        def script(text: str, term: Scripted) -> str:
            return "_^"[term.is_power] + (f"({text})" if len(term.script) > 1 else text)

        return on_one_line(self.terms, str, script)
