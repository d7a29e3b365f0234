"""Gives each role to a column: by the answers, then by the best claim, then by contents alone."""

from dataclasses import dataclass

from engine.common.wording import quoted
from engine.files.lists import cells, hints
from engine.files.lists.assignment import Assignment
from engine.files.lists.claims import LIKELY, LOOSE, claim_of
from engine.files.lists.dlt_columns import DltColumns
from engine.files.lists.doses import is_dose
from engine.files.lists.questions import Doubt, assigning
from engine.files.lists.roles import IGNORE, REPEATABLE, column_key
from engine.files.lists.table import Column
from engine.study.ladder import Ladder
from engine.study.schedules import UNIT

_PATIENT_CODE = r"[^\W\d]{0,8}[-_ /]?\d+([-_/]\d+)?"


@dataclass
class Guess(Assignment):
    has_totals: bool = False

    def __post_init__(self) -> None:
        for column in self.table.columns:
            if role := self.answered.get(column_key(column.name)):
                self.take(column, role)
        self._hear_claims()
        for suffix, ladder in self.needs.ladders.items():
            self._check_levels(suffix, ladder)
            self._find_dose(suffix, ladder)
        self._doubt_unread_doses()
        self._find_totals()
        if not self.has_totals:
            DltColumns(self).finish()
            self._find_names()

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
                DltColumns(self).settle(named, ranked)
            elif role != "no_dlt":
                self._settle(role, ranked)
        for _, at in claims.get("no_dlt", ()):
            DltColumns(self).settle_opposite(self.table.columns[at])

    def _settle(self, role: str, ranked: list[tuple[int, Column]]) -> None:
        """The best claim is read. Another that could be meant as well is a doubt."""
        if role in REPEATABLE:
            for rank, column in ranked:
                self.take(column, role, is_guess=rank >= LIKELY)
            return
        best, is_a_dose = ranked[0][0], role.startswith(("dose", "level", "combination"))
        suffixes = [each for each in self.needs.ladders if role.endswith(each)]
        held = self.dose_columns(*suffixes) if is_a_dose and best >= LIKELY else []
        if not held:
            held = [ranked.pop(0)[1]]
            self.take(held[0], role, is_guess=best >= LIKELY)
            self.loose |= {role} if best >= LOOSE else set()
        for rank, other in ranked:
            is_close = rank == best or (rank < LOOSE and is_a_dose)
            self.contested |= {self.roles[each.at] for each in held if rank < LOOSE}
            if is_close and role != "patient" and any(self.seen[other.at].cells):
                self.doubt_between(held, other, role)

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
            self.take(column, dose, is_guess=True)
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
            self.take(sure[0].column, f"dose{suffix}", is_guess=True)
            return
        found = [(each.column, f"dose{suffix}") for each in amounts]
        found += [(each.column, f"level{suffix}") for each in levels]
        self.ask_which(
            "the dose" + (f" of {ladder.name or f'drug {suffix[1:]}'}" if suffix else ""), found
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

    def _find_names(self) -> None:
        for seen in () if self.holder("patient") else self.unsettled():
            column, are_unique = seen.column, len(set(seen.texts)) == len(seen.texts)
            is_told = column.says(hints.PATIENT) or (column.at == 0 and not seen.mostly(r"\d+"))
            is_other = column.says(f"{hints.BACKGROUND}|cohort|of") or seen.are_dates
            if are_unique and is_told and not is_other and seen.mostly(_PATIENT_CODE):
                self.take(column, "patient", is_guess=True)
                return
