"""Which lines of a table are patients. Whatever is left out is named."""

import re
from collections.abc import Sequence
from dataclasses import replace

from engine.common.problems import Problem
from engine.common.wording import folded, quoted
from engine.files.lists import cells, hints
from engine.files.lists.cells import Standing
from engine.files.lists.guesses import Guess
from engine.files.lists.questions import about_rows, rows_in_words
from engine.files.lists.roles import heading_key
from engine.files.lists.table import Column, Line, is_value

_TOTAL = re.compile(
    r"(grand |sub.?)?(totals?|totale|sum|summe|overall|gesamt|mean|average|count)\b(?![-_]\w)"
    r"|all (patients|subjects|doses|levels|cohorts)|n ?= ?\d"
)
_MARKED = {"struck": "struck through", "hidden": "hidden"}


def _any_given(line: Line, columns: Sequence[Column]) -> bool:
    return any(not cells.is_blank(line[each]) for each in columns)


class Sifter:
    def __init__(self, guess: Guess) -> None:
        self._guess, self._findings, self._answers = guess, guess.findings, guess.answers.rows
        self._table, self._sheet = guess.table, guess.table.sheet
        self._names, self._doses = guess.holder("patient"), guess.dose_columns()
        self._outcomes = guess.outcome_columns
        self._outcome, self._times = self._outcomes[0], guess.holder("start_date", "followup")
        self._plain = [each for each in self._table.columns if not each.says(hints.COMMENT)]

    def patients(self) -> list[Line]:
        lines, kept = self._folded(self._unmarked()), []
        for line in lines:
            if why := self._as_no_patient(line, is_last=line is lines[-1]) or self._as_untreated(
                line
            ):
                self._findings.left_out[why].append(line.number)
            else:
                kept.append(line)
        unnamed = [each.number for each in self._unnamed(kept)]
        if unnamed and self._answers.get("unnamed") == "skip":
            self._findings.left_out["unnamed"] += unnamed
            return [each for each in kept if each.number not in unnamed]
        # Among the patients it is surely one. Below them it may be a sum.
        if unnamed and "unnamed" not in self._answers and kept[-1].number in unnamed:
            text = (
                "There is no patient ID like the others in {}. Are such rows patients, or totals?"
            )
            self._findings.doubts.append(about_rows("unnamed", unnamed, text, "skip"))
        return kept

    def _unnamed(self, lines: list[Line]) -> list[Line]:
        """The lines with no ID where others have one, or with words where most have a code."""
        names = [line[column] for column in self._names for line in lines]
        are_codes = [bool(re.fullmatch(r"\S*\d\S*", each)) for each in names]
        are_named = [not cells.is_blank(each) for each in names]
        usual = are_codes if 2 * sum(are_codes) > len(names) else are_named
        return [line for line, fits in zip(lines, usual, strict=False) if not fits and any(usual)]

    def _unmarked(self) -> list[Line]:
        lines, notes = self._table.lines, self._findings.notes
        struck = {row for row, at in self._sheet.struck if at in self._guess.roles}
        telling = [*self._names, *self._doses, *self._outcomes]
        for kind, marked in (("struck", struck), ("hidden", self._sheet.hidden_rows)):
            rows = [
                each.number for each in lines if each.number in marked and _any_given(each, telling)
            ]
            if not rows:
                continue
            if self._answers.get(kind) == "skip":
                if dlts := [
                    each.number
                    for each in lines
                    if each.number in marked and self._guess.shows_dlt(each)
                ]:
                    notes.append(f"There is a DLT in {rows_in_words(dlts)}, which does not count.")
                self._findings.left_out[kind] += [
                    each.number for each in lines if each.number in marked
                ]
                lines = [each for each in lines if each.number not in marked]
            elif kind in self._answers:
                notes.append(f"Read, although {_MARKED[kind]}: {rows_in_words(rows)}.")
            else:
                text = f"The sheet has {{}} {_MARKED[kind]}. Should such rows count?"
                note = f"It makes no difference whether to read what is {_MARKED[kind]}: {{}}."
                self._findings.doubts.append(about_rows(kind, rows, text, "skip", note))
        return lines

    def _folded(self, lines: list[Line]) -> list[Line]:
        """One line a patient, where REDCap, merged cells or their cycles give them several."""
        if not self._names:
            return lines
        has_repeats = any(each.says(hints.REPEAT_MARKS) for each in self._table.columns)
        has_repeats |= bool(self._guess.holder("cycle"))
        firsts, kept, further = dict[str, Line](), [], []
        for line in lines:
            name = line[self._names[0]]
            is_merged = (line.number, self._names[0].at) in self._sheet.merged
            if name and name in firsts and (has_repeats or is_merged):
                firsts[name].repeats.append(line)
                further.append(line.number)
            else:
                firsts[name] = replace(line, repeats=[])
                kept.append(firsts[name])
        if further:
            self._findings.left_out["joined"] += further
        return kept

    def _as_no_patient(self, line: Line, *, is_last: bool) -> str:
        """Why it is some other kind of row, if it is."""
        if any(heading_key(line[each]) == heading_key(each.name) for each in self._doses):
            return "note"
        if len(texts := list(filter(None, line.cells))) == 1 and self._is_remark(texts[0], line):
            if not is_last and re.search("back.?fill|evaluable|replac|exclud", folded(texts[0])):
                message = (
                    f"{quoted(texts[0])} seems to head the rows below it. Say it in a column "
                    "instead, and remove this row."
                )
                self._findings.problems.append(Problem((f"row {line.number}",), message))
            return "note"
        is_named = _any_given(line, self._names)
        first = [] if is_named else [each for each in self._plain if line[each]][:1]
        if any(_TOTAL.match(folded(line[each])) for each in (*self._names, *self._doses, *first)):
            return "total"
        is_bare_sum = is_last and line[self._outcome].isdigit() and len(texts) == 1
        return "total" if self._names and is_bare_sum else ""

    def _is_remark(self, text: str, line: Line) -> bool:
        """Whether a cell that stands alone in its row is a remark."""
        if cells.is_error(text) or _any_given(line, [*self._outcomes, *self._times]):
            return len(text.split()) > 3 and cells.flag_in(text, "dlt") is None
        if _any_given(line, self._doses):
            is_banner = (line.number, self._doses[0].at + 1) in self._sheet.merged
            return is_banner or not is_value(text, self._guess.needs)
        is_a_name = len(text.split()) == 1 and any(map(str.isdigit, text))
        return not (is_a_name and _any_given(line, self._names))

    def _as_untreated(self, line: Line) -> str:
        """Why this patient has not had the drug, if so."""
        roles, outcome = self._guess.roles, self._outcome.decoded(line[self._outcome])
        said = [(each, cells.standing_in(each.decoded(line[each]))) for each in self._plain]
        if any(word is Standing.PLACEBO and each.at not in roles for each, word in said):
            return "placebo"
        if self._guess.shows_dlt(line):
            return ""
        if any(word is Standing.UNTREATED for _, word in said):
            return "untreated"
        # A dose that is merged down a cohort's rows says nothing of a row that is still spare.
        own = [each for each in self._doses if (line.number, each.at) not in self._sheet.merged]
        if _any_given(line, own) or _any_given(line, self._times):
            return ""
        # A checkbox is never blank, even for someone whose form was never opened.
        if not _any_given(line, [each for each in self._outcomes if not each.box]):
            return "untreated"
        is_excused = cells.outcome_standing(outcome) is Standing.NOT_EVALUABLE or any(
            cells.flag_in(each.decoded(line[each])) is (roles[each.at] != "evaluable")
            for each in self._guess.holder("evaluable", "not_evaluable")
        )
        is_out = is_excused or self._answers.get("undosed") == "skip"
        return "untreated" if is_out and not _any_given(line, self._doses) else ""
