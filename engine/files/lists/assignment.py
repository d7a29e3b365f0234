"""Which column of a list has which role, and the questions that are open about that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from engine.common.wording import quoted
from engine.files.lists import cells, hints
from engine.files.lists.contents import Contents
from engine.files.lists.findings import Findings
from engine.files.lists.questions import Doubt, Option, assigning
from engine.files.lists.roles import IGNORE, OUTCOME_ROLES, ListNeeds, column_key
from engine.files.lists.table import Column, Line, Table
from engine.files.lists.values import OWN_WORDS
from engine.study.record import ListAnswers

_SAMPLE, MOST_OFFERED = 300, 6


@dataclass
class Assignment:
    table: Table
    needs: ListNeeds
    answers: ListAnswers
    findings: Findings = field(default_factory=Findings)
    roles: dict[int, str] = field(default_factory=dict)
    """The role of each column that is read, by its position."""
    settled: set[int] = field(default_factory=set)
    """The columns about which there is no more to ask."""
    loose: set[str] = field(default_factory=set)
    """The roles that went to a vague heading."""
    contested: set[str] = field(default_factory=set)
    """The roles that a column which is not read laid claim to as well."""

    @cached_property
    def answered(self) -> dict[str, str]:
        given = self.answers.columns.items()
        return {column_key(name): self.needs.role_called(each) for name, each in given}

    @cached_property
    def seen(self) -> list[Contents]:
        return [Contents(each, self.table.lines[:_SAMPLE]) for each in self.table.columns]

    @cached_property
    def is_from_redcap(self) -> bool:
        return any(each.says(f"record id|{hints.REPEAT_MARKS}") for each in self.table.columns)

    def holder(self, *roles: str) -> list[Column]:
        return [self.table.columns[at] for at, each in sorted(self.roles.items()) if each in roles]

    def dose_columns(self, *suffixes: str) -> list[Column]:
        drugs = suffixes or self.needs.ladders
        return self.holder(
            "combination", *(key + each for key in ("level", "dose") for each in drugs)
        )

    @property
    def outcome_columns(self) -> list[Column]:
        return self.holder(*OUTCOME_ROLES)

    def shows_dlt(self, line: Line) -> bool:
        """Whether any of a patient's rows says that they had one."""
        if columns := self.holder("dlt"):
            texts = (each.decoded(row.own(each)) for each in columns for row in line.rows)
            return any(cells.flag_in(text, OWN_WORDS["dlt"]) for text in texts)
        return all(
            cells.flag_in(each.decoded(line[each])) is False for each in self.outcome_columns
        )

    def is_answered(self, column: Column) -> bool:
        return bool(self.answered.get(column_key(column.name)))

    def unsettled(self) -> list[Contents]:
        return [each for each in self.seen if each.column.at not in self.settled]

    def take(self, column: Column, role: str, *, is_guess: bool = False) -> None:
        self.settled.add(column.at)
        if role != IGNORE:
            self.roles[column.at] = role
        if is_guess:
            words = "the DLT outcome" if role == "dlt" else f"“{self.needs.roles[role].label}”"
            self.findings.column_notes.append(
                f"The column {quoted(column.name)} was read as {words}."
            )

    def doubt_between(self, held: Sequence[Column], other: Column, role: str) -> None:
        first, second = quoted(held[0].name), quoted(other.name)
        kept = {each.name: self.roles[each.at] for each in held}
        rival = assigning(f"Read {second}", {other.name: role} | dict.fromkeys(kept, IGNORE))
        both = [assigning("A DLT in either counts", kept | {other.name: role})]
        self.contested |= set(kept.values())
        self.findings.doubts.append(
            Doubt(
                f"Two columns could each give “{self.needs.roles[role].label}”, and they differ: "
                f"{first} and {second}. Which is right?",
                [
                    assigning(f"Read {first}", kept | {other.name: IGNORE}),
                    rival,
                    *(both if role == "dlt" else ()),
                ],
                [rival],
            )
        )

    def ask_which(
        self, what: str, found: Sequence[tuple[Column, str]], first: Sequence[Option] = ()
    ) -> None:
        options = [
            assigning(
                f"Read {quoted(each.name)} as “{self.needs.roles[role].label}”", {each.name: role}
            )
            for each, role in found[:MOST_OFFERED]
        ]
        if options:
            self.findings.doubts.append(
                Doubt(f"No heading says which column gives {what}.", [*first, *options])
            )
