"""What a report is made of. Each format writes the same blocks in its own way."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from engine.common.formulas import Formula
from engine.common.tables import Table
from engine.study.model import Study

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Office files cannot hold control characters."""
    return _UNPRINTABLE.sub(" ", text)


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    starts_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str
    blank: str = ""
    """What only the investigator can add, after the text."""
    is_alert: bool = False
    is_small: bool = False

    @property
    def marked_blank(self) -> str:
        return f"[To be completed: {self.blank}]" if self.blank else ""


@dataclass(frozen=True)
class Item:
    """One of a list."""

    text: str
    number: int | None = None


@dataclass(frozen=True)
class CaptionedTable:
    name: str
    """Short, for a worksheet's tab."""
    caption: str
    table: Table
    is_to_fill_in: bool = False
    """If so, its rows have room for handwriting."""


class Subject(Enum):
    SCHEMA = auto()
    FLOW = auto()
    SCENARIOS = auto()
    TRUTH = auto()
    SELECTION = auto()
    BALANCE = auto()
    BELIEF = auto()
    PRIOR = auto()
    TIMELINE = auto()
    PATIENT_FLOW = auto()
    ARMS = auto()


@dataclass(frozen=True)
class Figure:
    caption: str
    subject: Subject
    scenario: int = 0
    subgroup: int | None = None
    arm: int = 0


Block = Heading | Paragraph | Item | Formula | CaptionedTable | Figure


def of_arm(blocks: Iterable[Block], position: int, name: str) -> Iterator[Block]:
    """One arm's blocks, to stand under a heading of the arm. Each caption names it."""
    for each in blocks:
        if isinstance(each, Heading):
            yield Heading(each.text, 2)
        elif isinstance(each, Figure):
            yield replace(each, caption=f"{name}. {each.caption}", arm=position)
        elif isinstance(each, CaptionedTable):
            yield replace(each, name=f"{name[:12]}, {each.name}", caption=f"{name}. {each.caption}")
        else:
            yield each


@dataclass(frozen=True)
class Report:
    title: str
    design: int
    blocks: list[Block]
    study: Study | None = None
    """The file carries it, so that a reviewer can repeat every number. It has no patients."""
    blanks: Mapping[str, str] = field(default_factory=dict)
    """The key of each passage that the user can type, with any draft that stands until they do."""

    @property
    def figures(self) -> list[Figure]:
        return [each for each in self.blocks if isinstance(each, Figure)]
