"""Gives each role to a column: by the answers, then by the best claim, then by contents alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from engine.common.wording import folded, quoted, some_of
from engine.files.lists import cells, hints
from engine.files.lists.claims import LIKELY, LOOSE, claim_of
from engine.files.lists.contents import Contents
from engine.files.lists.doses import is_dose
from engine.files.lists.findings import Findings
from engine.files.lists.questions import Doubt, assigning
from engine.files.lists.roles import IGNORE, OUTCOME_ROLES, REPEATABLE, Needs, column_key
from engine.files.lists.table import Column, Line, Table
from engine.files.lists.values import OWN_WORDS
from engine.study.ladder import Ladder
from engine.study.record import ListAnswers
from engine.study.schedules import UNIT

_SAMPLE, _MOST_OFFERED = 300, 6
_PATIENT_CODE = r"[^\W\d]{0,8}[-_ /]?\d+([-_/]\d+)?"
FORM_STATUS = re.compile(r"_complete$|^complete\?", re.I)
_FORM_CODES = r"[012]|incomplete|unverified|complete"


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
    contested: set[str] = field(default_factory=set)
    """The roles that a column which is not read laid claim to as well."""
    has_totals: bool = False

    def __post_init__(self) -> None:
        for column in self.table.columns:
            if role := self._answered.get(column_key(column.name)):
                self._take(column, role)
        self._hear_claims()
        for suffix, ladder in self.needs.ladders.items():
            self._check_levels(suffix, ladder)
            self._find_dose(suffix, ladder)
        self._doubt_unread_doses()
        self._find_totals()
        if not self.has_totals:
            self._find_outcome()
            self._find_form_status()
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
        return bool(self._answered.get(column_key(column.name)))

    def unsettled(self) -> list[Contents]:
        return [each for each in self.seen if each.column.at not in self.settled]

    def _take(self, column: Column, role: str, *, is_guess: bool = False) -> None:
        self.settled.add(column.at)
        if role != IGNORE:
            self.roles[column.at] = role
        if is_guess:
            words = "the DLT outcome" if role == "dlt" else f"“{self.needs.roles[role].label}”"
            self.findings.column_notes.append(
                f"The column {quoted(column.name)} was read as {words}."
            )

    def _hear_claims(self) -> None:
        taken = set(self.roles.values()) - set(REPEATABLE)
        named = self.holder("dlt")
        claims: dict[str, list[tuple[int, int]]] = {}
        for seen in self.unsettled():
            if claim := claim_of(seen, self.needs):
                self.settled.add(seen.column.at)
                claims.setdefault(claim.role, []).append((claim.rank, seen.column.at))
        for role in sorted(claims.keys() - taken, key=lambda each: min(claims[each])):
            ranked = [(rank, self.table.columns[at]) for rank, at in sorted(claims[role])]
            if role == "dlt":
                self._settle_dlts(named, ranked)
            elif role != "no_dlt":
                self._settle(role, ranked)
        self._settle_boxes_for_none([self.table.columns[at] for _, at in claims.get("no_dlt", ())])

    def _settle_dlts(self, named: list[Column], ranked: list[tuple[int, Column]]) -> None:
        """Columns for kinds of DLT are all read. Other columns are rival accounts of one thing."""
        kinds = [each for _, each in ranked if each.box or each.says(hints.KIND_OF_DLT)]
        others = [(rank, each) for rank, each in ranked if each not in kinds]
        if not named and others and (others[0][0] < LOOSE or not kinds):
            rank, column = others.pop(0)
            self._take(column, "dlt", is_guess=rank >= LIKELY)
            self.loose |= {"dlt"} if rank >= LOOSE else set()
            others = [(own, each) for own, each in others if own < LOOSE or own == rank]
        else:
            others = [(rank, each) for rank, each in others if rank < LOOSE and not named]
        held = self.holder("dlt")
        if not held or all(each.box or each.says(hints.KIND_OF_DLT) for each in held):
            for column in kinds:
                self._take(column, "dlt", is_guess=True)
            self._doubt_coded_boxes([each for each in kinds if each.box.isdigit()])
        elif kinds:
            self._doubt_kinds(held, kinds)
        for _, other in others:
            if any(self.seen[other.at].cells):
                self._doubt_between(self.holder("dlt"), other, "dlt")

    def _doubt_kinds(self, held: Sequence[Column], kinds: Sequence[Column]) -> None:
        self.contested.add("dlt")
        overall, names = quoted(held[0].name), [each.name for each in kinds]
        kept = {each.name: "dlt" for each in held}
        any_of = assigning("A DLT in any of them counts", kept | dict.fromkeys(names, "dlt"))
        self.findings.doubts.append(
            Doubt(
                f"{overall} and {some_of(map(quoted, names), 4)} disagree on who had a DLT. Which "
                "is right?",
                [any_of, assigning(f"Read {overall} alone", kept | dict.fromkeys(names, IGNORE))],
                [any_of],
            )
        )

    def _doubt_coded_boxes(self, boxes: Sequence[Column]) -> None:
        """A bare code does not say what its box is. If everyone has a tick, one may be "None"."""
        ticks = [[cells.flag_in(text) for text in self.seen[each.at].cells] for each in boxes]
        filled = [row for row in zip(*ticks, strict=True) if None not in row]
        if len(boxes) < 2 or sum(map(any, filled)) * 2 <= len(filled):
            return
        kept = {each.name: "dlt" for each in boxes}
        options = [
            assigning(f"{quoted(each.name)} means no DLT", kept | {each.name: "no_dlt"})
            for each in sorted(boxes, key=lambda each: -self.seen[each.at].cells.count("1"))
        ]
        names = some_of((quoted(each.name) for each in boxes), 4, "or")
        text = f"Most patients have a tick in {names}. Does one of these boxes mean no DLT?"
        options = [*options[:_MOST_OFFERED], assigning("Each box is a kind of DLT", kept)]
        self.findings.doubts.append(Doubt(text, options))

    def _settle_boxes_for_none(self, boxes: Sequence[Column]) -> None:
        """Beside boxes for DLTs its meaning is plain. Alone, an empty one may be unanswered."""
        for column in boxes:
            if not self.holder("dlt") and not self.holder("no_dlt"):
                text = (
                    f"{quoted(column.name)} seems to be ticked when there was no DLT, and no "
                    "column says who had one. Did everyone without a tick have a DLT?"
                )
                option = assigning("No tick means a DLT", {column.name: "no_dlt"})
                if not all(map(cells.flag_in, self.seen[column.at].texts)):
                    self.findings.doubts.append(Doubt(text, [option]))
            self._take(column, "no_dlt", is_guess=True)

    def _find_form_status(self) -> None:
        """REDCap ends each form with a column for whether it has been filled in."""
        outcomes, columns = self.outcome_columns, self.table.columns
        has_boxes = any(each.box for each in outcomes)
        is_redcap = has_boxes or any(
            each.says(f"record id|{hints.REPEAT_MARKS}") for each in columns
        )
        statuses = [
            seen.column
            for seen in self.seen
            if FORM_STATUS.search(seen.column.name)
            and all(re.fullmatch(_FORM_CODES, folded(each)) for each in seen.texts)
            and (is_redcap or {"2", "unverified"} & set(map(folded, seen.texts)))
        ]
        own = [each for each in statuses if outcomes and each.at > outcomes[-1].at][:1]
        for column in statuses:
            is_a_flag = column.at in self.roles and "2" not in self.seen[column.at].texts
            is_plain = has_boxes or column.says(f"^complete|{hints.OF_THE_OUTCOME}")
            is_own = column.says(hints.DLT) or (column in own and is_plain)
            if is_own and not (self.is_answered(column) or is_a_flag):
                self._take(column, "form_status", is_guess=True)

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
            is_close = rank == best or (rank < LOOSE and is_a_dose)
            self.contested |= {self.roles[each.at] for each in held if rank < LOOSE}
            if is_close and role != "patient" and any(self.seen[other.at].cells):
                self._doubt_between(held, other, role)

    def _doubt_between(self, held: Sequence[Column], other: Column, role: str) -> None:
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

    def _check_levels(self, suffix: str, ladder: Ladder) -> None:
        """Sites put amounts under "Dose level", and levels under "Dose"."""
        level, dose = f"level{suffix}", f"dose{suffix}"
        if len(held := self.holder(level, dose)) != 1 or self.is_answered(held[0]):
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

    def _doubt_unread_doses(self) -> None:
        """A planned dose must not stand in for the one given, just because it is easier to read."""
        held = self.dose_columns()
        if not held or any(map(self.is_answered, held)):
            return
        if any(each.says(hints.DOSE) and not each.says(hints.PLANNED) for each in held):
            return
        for seen in self.unsettled():
            column = seen.column
            is_given = column.says(hints.DOSE) and not column.says(hints.PLANNED)
            if is_given and seen.mostly(rf".*\d ?{UNIT.pattern}.*"):
                text = (
                    f"{quoted(column.name)} seems to give the doses, but {quoted(seen.texts[0])} "
                    "cannot be read as one of this study's. Correct it in the file, unless "
                    f"{quoted(held[0].name)} has the dose that each patient really had."
                )
                option = assigning(f"Read {quoted(held[0].name)}", {column.name: IGNORE})
                self.findings.doubts.append(Doubt(text, [option]))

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
        if self.holder(*OUTCOME_ROLES):
            return
        found = [
            each
            for each in self.unsettled()
            if each.are_all_outcomes
            and (each.column.says(hints.OF_THE_OUTCOME) or not each.column.says(hints.BACKGROUND))
            and not each.column.says(hints.NUMBERING)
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
