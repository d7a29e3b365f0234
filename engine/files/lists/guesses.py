"""Gives each role to a column: by the answers, then by the best claim, then by contents alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from engine.common.wording import quoted
from engine.files.lists import cells, hints
from engine.files.lists.claims import LIKELY, LOOSE, claim_of
from engine.files.lists.contents import Contents
from engine.files.lists.doses import is_dose
from engine.files.lists.findings import Findings
from engine.files.lists.questions import Doubt, assigning
from engine.files.lists.roles import IGNORE, REPEATABLE, Needs, column_key
from engine.files.lists.table import Column, Table
from engine.study.ladder import Ladder
from engine.study.record import ListAnswers

_SAMPLE, _MOST_OFFERED = 300, 6
_PATIENT_CODE = r"[^\W\d]{0,8}[-_ /]?\d+([-_/]\d+)?"


@dataclass
class Guess:
    table: Table
    needs: Needs
    answers: ListAnswers
    findings: Findings = field(default_factory=Findings)
    roles: dict[int, str] = field(default_factory=dict)
    """Of each column that is read, by its position."""
    settled: set[int] = field(default_factory=set)
    """The columns about which there is no more to ask."""
    loose: set[str] = field(default_factory=set)
    """The roles that went to a vague heading."""
    has_totals: bool = False

    def __post_init__(self) -> None:
        for column in self.table.columns:
            if role := self._answered.get(column_key(column.name)):
                self._take(column, role)
        self._hear_claims()
        for suffix, ladder in self.needs.ladders.items():
            self._check_levels(suffix, ladder)
            self._find_dose(suffix, ladder)
        self._find_totals()
        if not self.has_totals:
            self._find_outcome()
            self._find_names()

    @cached_property
    def _answered(self) -> dict[str, str]:
        given = self.answers.columns.items()
        return {column_key(name): self.needs.role_called(each) for name, each in given}

    @cached_property
    def seen(self) -> list[Contents]:
        return [Contents(each, self.table.lines[:_SAMPLE]) for each in self.table.columns]

    def holder(self, *roles: str) -> list[Column]:
        return [self.table.columns[at] for at, each in sorted(self.roles.items()) if each in roles]

    def dose_columns(self, *suffixes: str) -> list[Column]:
        drugs = suffixes or self.needs.ladders
        return self.holder(
            "combination", *(key + each for key in ("level", "dose") for each in drugs)
        )

    def shows_dlt(self, cell: str) -> bool:
        """Of a cell in the outcome's column."""
        return bool(cells.flag_in(self.holder("dlt")[0].decoded(cell), "dlt"))

    def unsettled(self) -> list[Contents]:
        return [each for each in self.seen if each.column.at not in self.settled]

    def _take(self, column: Column, role: str, *, is_guess: bool = False) -> None:
        self.settled.add(column.at)
        if role != IGNORE:
            self.roles[column.at] = role
        if is_guess:
            words = "the DLT outcome" if role == "dlt" else f"“{self.needs.roles[role].label}”"
            self.findings.notes.append(f"The column {quoted(column.name)} was read as {words}.")

    def _hear_claims(self) -> None:
        taken = set(self.roles.values()) - set(REPEATABLE)
        claims: dict[str, list[tuple[int, int]]] = {}
        for seen in self.unsettled():
            if claim := claim_of(seen, self.needs):
                self.settled.add(seen.column.at)
                claims.setdefault(claim.role, []).append((claim.rank, seen.column.at))
        for role in sorted(claims.keys() - taken, key=lambda each: min(claims[each])):
            self._settle(
                role, [(rank, self.table.columns[at]) for rank, at in sorted(claims[role])]
            )

    def _settle(self, role: str, ranked: list[tuple[int, Column]]) -> None:
        """The best claim is read. Another that could be meant as well is a doubt."""
        if role in REPEATABLE:
            for rank, column in ranked:
                self._take(column, role, is_guess=rank >= LIKELY)
            return
        best, is_a_dose = ranked[0][0], role.startswith(("dose", "level", "combination"))
        suffixes = [each for each in self.needs.ladders if role.endswith(each)]
        held = self.dose_columns(*suffixes) if is_a_dose and best >= LIKELY else []
        if not held:
            held = [ranked.pop(0)[1]]
            self._take(held[0], role, is_guess=best >= LIKELY)
            self.loose |= {role} if best >= LOOSE else set()
        for rank, other in ranked:
            is_close = rank == best or (rank < LOOSE and (is_a_dose or role == "dlt"))
            if is_close and role != "patient" and any(self.seen[other.at].cells):
                self._doubt_between(held, other, role)

    def _doubt_between(self, held: Sequence[Column], other: Column, role: str) -> None:
        first, second = quoted(held[0].name), quoted(other.name)
        kept = {each.name: self.roles[each.at] for each in held}
        rival = assigning(f"Read {second}", {other.name: role} | dict.fromkeys(kept, IGNORE))
        self.findings.doubts.append(
            Doubt(
                f"Two columns could each give “{self.needs.roles[role].label}”, and they differ: "
                f"{first} and {second}. Which is right?",
                [assigning(f"Read {first}", kept | {other.name: IGNORE}), rival],
                [rival],
            )
        )

    def _check_levels(self, suffix: str, ladder: Ladder) -> None:
        """Sites put amounts under "Dose level", and levels under "Dose"."""
        level, dose = f"level{suffix}", f"dose{suffix}"
        if len(held := self.holder(level, dose)) != 1 or column_key(held[0].name) in self._answered:
            return
        column, is_level = held[0], self.roles[held[0].at] == level
        texts = [each for each in self.seen[column.at].texts if not each.strip("-0123456789.,")]
        as_levels, as_amounts = (
            bool(texts) and all(is_dose(each, ladder, is_level=way) for each in texts)
            for way in (True, False)
        )
        options = [
            assigning(words, {column.name: role})
            for words, role in (("Levels", level), ("Amounts", dose))
        ]
        text = f"Does {quoted(column.name)} give the levels of the doses, or their amounts?"
        start = ladder.label(self.needs.start_of(suffix))
        if is_level and as_amounts and not as_levels:
            self._take(column, dose, is_guess=True)
        elif is_level and as_amounts and column.says("dose") and cells.code_key(texts[0]) != start:
            self.findings.doubts.append(Doubt(text, options, options[1:]))
        elif not is_level and as_levels and not as_amounts and not column.dose_unit(ladder):
            self.findings.doubts.append(Doubt(text, options, options[:1]))
        elif is_level and texts[:1] == ["1"] and start != "1" and not ladder.labels:
            self.findings.notes.append(
                f"The list begins at level 1, which was read as {ladder.in_words(0)}, although the "
                f"study starts at level {start}. If the protocol has a level -1, name the study's "
                "levels as it does."
            )

    def _ask_which(self, what: str, found: Sequence[tuple[Column, str]]) -> None:
        options = [
            assigning(
                f"Read {quoted(each.name)} as “{self.needs.roles[role].label}”", {each.name: role}
            )
            for each, role in found[:_MOST_OFFERED]
        ]
        if options:
            self.findings.doubts.append(
                Doubt(f"No heading says which column gives {what}.", options)
            )

    def _find_dose(self, suffix: str, ladder: Ladder) -> None:
        if self.dose_columns(suffix):
            return
        free = [each for each in self.unsettled() if not each.column.says(hints.BACKGROUND)]
        amounts = [each for each in free if each.are_doses(ladder)]
        levels = [
            each
            for each in free
            if each.are_doses(ladder, is_level=True) and each.mostly(r"[-\d.,]+")
        ]
        others = [each for key, each in self.needs.ladders.items() if key != suffix]
        # A cohort's number passes for a level, and so for a small amount. "80 mg" is only a dose.
        sure = [
            each
            for each in amounts
            if not (each.mostly(r"\d") or each in levels) and not any(map(each.are_doses, others))
        ]
        if len(sure) == 1:
            self._take(sure[0].column, f"dose{suffix}", is_guess=True)
            return
        found = [(each.column, f"dose{suffix}") for each in amounts]
        found += [(each.column, f"level{suffix}") for each in levels]
        self._ask_which(
            "the dose" + f" of {ladder.name or f'drug {suffix[1:]}'}" * bool(suffix), found
        )

    def _find_totals(self) -> None:
        doses = [self.seen[each.at].cells for each in self.dose_columns()]
        if self.holder("patient") or not doses:
            return
        rows, distinct = len(doses[0]), len(set(zip(*doses, strict=True)))
        for seen in (*self.unsettled(), *(self.seen[each.at] for each in self.holder("evaluable"))):
            column = seen.column
            if column.says(
                f"^cohort|cohort$|{hints.BACKGROUND}|{hints.TIME}|{hints.VISIT}"
            ) and not column.says("n|size|patients"):
                continue
            if seen.are_numbering:
                is_likely = (
                    column.says(hints.HOW_MANY) and not column.says("^n[or]?$") and rows == distinct
                )
            else:
                is_likely = column.says(hints.HOW_MANY) or rows < 1.5 * distinct
            if seen.are_counts and is_likely:
                self.has_totals = True
                text = (
                    "It seems to give totals for each dose, with the number of patients under "
                    f"{quoted(column.name)}. Give a row for each patient, as their order matters."
                )
                option = assigning("Each row is one patient", {column.name: IGNORE})
                self.findings.doubts.append(Doubt(text, [option]))
                return

    def _find_outcome(self) -> None:
        if self.holder("dlt"):
            return
        found = [
            each
            for each in self.unsettled()
            if each.are_outcomes
            and (each.column.says(hints.DLT) or not each.column.says(hints.BACKGROUND))
        ]
        worded = [
            each
            for each in found
            if each.mostly(r"(no )?dlt\b.*") and "no dlt" in map(str.lower, each.texts)
        ]
        if len(worded) == 1:
            self._take(worded[0].column, "dlt", is_guess=True)
        else:
            self._ask_which("the DLT outcome", [(each.column, "dlt") for each in found])

    def _find_names(self) -> None:
        for seen in () if self.holder("patient") else self.unsettled():
            column, are_unique = seen.column, len(set(seen.texts)) == len(seen.texts)
            is_told = column.says(hints.PATIENT) or (column.at == 0 and not seen.mostly(r"\d+"))
            is_other = column.says(f"{hints.BACKGROUND}|cohort|of") or seen.are_dates
            if are_unique and is_told and not is_other and seen.mostly(_PATIENT_CODE):
                self._take(column, "patient", is_guess=True)
                return
