"""The columns that tell of DLTs: one, or several kinds, or checkboxes and their form's status."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from engine.common.wording import quoted, some_of
from engine.files.lists import cells, hints
from engine.files.lists.assignment import MOST_OFFERED, Assignment
from engine.files.lists.claims import LIKELY, LOOSE
from engine.files.lists.contents import Contents
from engine.files.lists.questions import Doubt, assigning
from engine.files.lists.roles import IGNORE
from engine.files.lists.table import Column

FORM_STATUS = re.compile(r"_complete$|^complete\?", re.I)
_FORM_CODES = r"[012]|incomplete|unverified|complete"


def is_finished(status: str) -> bool:
    return cells.code_key(status) in ("2", "complete")


def _is_a_status(seen: Contents, is_redcap: bool) -> bool:
    """Whether a column is REDCap's form status: by its heading, or else by that system's codes."""
    if seen.texts and not seen.mostly(lambda text: re.fullmatch(_FORM_CODES, cells.code_key(text))):
        return False
    if is_redcap and FORM_STATUS.search(seen.column.name):
        return True
    has_own_code = {"2", "unverified"} & set(map(cells.code_key, seen.texts))
    is_retyped = seen.column.says("complete$") and seen.column.says(hints.OF_THE_OUTCOME)
    return bool(has_own_code and (is_retyped or FORM_STATUS.search(seen.column.name)))


def _is_a_kind(column: Column) -> bool:
    return bool(column.box) or column.says(hints.KIND_OF_DLT)


@dataclass(frozen=True)
class DltColumns:
    given: Assignment

    def settle(self, named: list[Column], ranked: list[tuple[int, Column]]) -> None:
        """Columns for kinds of DLT are all read. Other columns are rival accounts of one thing."""
        given = self.given
        kinds = [each for _, each in ranked if _is_a_kind(each)]
        others = [(rank, each) for rank, each in ranked if each not in kinds]
        if not named and others and (others[0][0] < LOOSE or not kinds):
            rank, column = others.pop(0)
            given.take(column, "dlt", is_guess=rank >= LIKELY)
            given.loose |= {"dlt"} if rank >= LOOSE else set()
            others = [(own, each) for own, each in others if own < LOOSE or own == rank]
        else:
            # Naming one column chooses it. Naming several leaves it open whether there are more.
            others = [(rank, each) for rank, each in others if rank < LOOSE and len(named) != 1]
        held = given.holder("dlt")
        if all(map(_is_a_kind, held)):
            for column in kinds:
                given.take(column, "dlt", is_guess=True)
        elif kinds:
            self._doubt_kinds(held, kinds)
        for _, other in others:
            if any(given.seen[other.at].cells):
                given.doubt_between(given.holder("dlt"), other, "dlt")

    def settle_opposite(self, column: Column) -> None:
        """A column that says yes to no DLT. Alone, an empty box of it may only be unanswered."""
        given = self.given
        if given.holder("dlt") and not (column.box or all(map(_is_a_kind, given.holder("dlt")))):
            return
        if not given.outcome_columns and not all(map(cells.flag_in, given.seen[column.at].texts)):
            text = (
                f"{quoted(column.name)} seems to be ticked when there was no DLT, and no "
                "column says who had one. Did everyone without a tick have a DLT?"
            )
            option = assigning("No tick means a DLT", {column.name: "no_dlt"})
            given.findings.doubts.append(Doubt(text, [option]))
        given.take(column, "no_dlt", is_guess=True)

    def finish(self) -> None:
        """Settle the DLT columns, once every heading has been heard."""
        if not self.given.outcome_columns:
            self._find_by_contents()
        self._find_form_status()
        self._doubt_coded_boxes()

    def _doubt_kinds(self, held: Sequence[Column], kinds: Sequence[Column]) -> None:
        self.given.contested.add("dlt")
        overall, names = quoted(held[0].name), [each.name for each in kinds]
        kept = {each.name: "dlt" for each in held}
        any_of = assigning("A DLT in any of them counts", kept | dict.fromkeys(names, "dlt"))
        self.given.findings.doubts.append(
            Doubt(
                f"{overall} and {some_of(map(quoted, names), 4)} disagree on who had a DLT. Which "
                "is right?",
                [any_of, assigning(f"Read {overall} alone", kept | dict.fromkeys(names, IGNORE))],
                [any_of],
            )
        )

    def _doubt_coded_boxes(self) -> None:
        """A bare code does not say what its box is. If everyone has a tick, one may be "None"."""
        given = self.given
        boxes = [
            each
            for each in given.holder("dlt")
            if each.box.isdigit() and not given.is_answered(each)
        ]
        if len(boxes) < 2 or given.holder("no_dlt"):
            return
        statuses = [given.seen[each.at].cells for each in given.holder("form_status")]
        rows = zip(*(map(cells.flag_in, given.seen[each.at].cells) for each in boxes), strict=True)
        are_ticked = [
            any(row)
            for at, row in enumerate(rows)
            if any(row) or (None not in row and all(is_finished(of[at]) for of in statuses))
        ]
        # With no status to go by, a row without a tick may be one that is not filled in yet.
        is_usual = all(are_ticked) if statuses else 3 * sum(are_ticked) > 2 * len(are_ticked)
        if not (are_ticked and is_usual):
            return
        kept = {each.name: "dlt" for each in boxes}
        options = [
            assigning(f"{quoted(each.name)} means no DLT", kept | {each.name: "no_dlt"})
            for each in sorted(boxes, key=lambda each: -given.seen[each.at].cells.count("1"))
        ]
        names = some_of((quoted(each.name) for each in boxes), 4, "or")
        text = (
            f"There is a tick in {names} for {sum(are_ticked)} of {len(are_ticked)} with an "
            "outcome. Does one of these boxes mean no DLT?"
        )
        options = [*options[:MOST_OFFERED], assigning("Each box is a kind of DLT", kept)]
        given.findings.doubts.append(Doubt(text, options))

    def _find_form_status(self) -> None:
        """REDCap ends each form with a column for whether it has been filled in."""
        given = self.given
        outcomes = given.outcome_columns
        has_boxes = any(each.box for each in outcomes)
        is_redcap = has_boxes or given.is_from_redcap
        statuses = [seen.column for seen in given.seen if _is_a_status(seen, is_redcap)]
        own = [each for each in statuses if outcomes and each.at > outcomes[-1].at][:1]
        for column in statuses:
            is_a_flag = column.at in given.roles and "2" not in map(
                cells.code_key, given.seen[column.at].texts
            )
            is_plain = has_boxes or not column.says(hints.OF_ANOTHER_FORM)
            is_own = column.says(hints.DLT) or (column in own and is_plain)
            if is_own and not (given.is_answered(column) or is_a_flag):
                given.take(column, "form_status", is_guess=True)

    def _find_by_contents(self) -> None:
        given = self.given
        found = [
            each
            for each in given.unsettled()
            if each.are_all_outcomes
            and (each.column.says(hints.OF_THE_OUTCOME) or not each.column.says(hints.BACKGROUND))
            and not each.column.says(hints.NUMBERING)
        ]
        worded = [
            each
            for each in found
            if each.mostly(r"(no )?dlt\b.*") and "no dlt" in map(str.lower, each.texts)
        ]
        boxes = [each.column.name for each in found if each.column.box]
        if len(worded) == 1:
            given.take(worded[0].column, "dlt", is_guess=True)
            return
        any_of = f"A tick in {some_of(map(quoted, boxes), 4, 'or')} is a DLT" if boxes else ""
        given.ask_which(
            "the DLT outcome",
            [(each.column, "dlt") for each in found],
            [assigning(any_of, dict.fromkeys(boxes, "dlt"))] * (len(boxes) > 1),
        )
