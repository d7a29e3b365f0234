"""A patient's dose of one drug, from all the columns that tell of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from engine.common.problems import InputError, refusal
from engine.common.wording import quoted
from engine.files.lists import cells
from engine.files.lists.doses import DISAGREE, Meant, is_dose, one_dose, parts_of, read_dose
from engine.files.lists.guesses import Guess
from engine.files.lists.roles import PARTNER, heading_key
from engine.files.lists.table import Column
from engine.study.ladder import Ladder
from engine.study.schedules import Schedule

_DITTO = ("", '"', "''", "”", "ditto", "same")
Texts = Mapping[int, str]
"""A patient's cells, by the positions of their columns."""


class DoseReader:
    """Reads one drug's doses. It is given the patients in order, and remembers those before."""

    def __init__(self, guess: Guess, suffix: str) -> None:
        self._roles, self._ladders = guess.roles, list(guess.needs.ladders.values())
        self._ladder = guess.needs.ladders[suffix]
        self.columns, self._schedule = guess.dose_columns(suffix), guess.holder(f"schedule{suffix}")
        self._within = guess.needs.study.within
        self._partners = {
            int(role.removeprefix(PARTNER)) - 1: guess.table.columns[at]
            for at, role in guess.roles.items()
            if role.startswith(PARTNER)
        }
        self._above: Texts = {}
        self._schedules: dict[int, str] = {}
        self._code = ""

    def borrows(self, texts: Texts) -> bool:
        """Whether the row has no dose of its own, but follows one that has."""
        return bool(self._above) and not self._given(texts)

    def _given(self, texts: Texts) -> list[Column]:
        return [each for each in self.columns if texts[each.at].lower() not in _DITTO]

    def read(self, texts: Texts) -> int | None:
        """A dose's place on the ladder, or `None` for a placebo or a dose of 0."""
        if self.borrows(texts):
            texts = {**texts, **{each.at: self._above[each.at] for each in self.columns}}
        given = self._given(texts)
        self._above = texts if given else {}
        found = []
        try:
            for column in given or self.columns[:1]:
                found.append(self._meant(column, texts[column.at]))
            if not all(each.doses for each in found):
                self._check_had_no_partner(texts)
                return None
            for drug, column in self._partners.items():
                found[0] = self._with_partner(found[0], drug, column.decoded(texts[column.at]))
            words = [each.decoded(texts[each.at]) for each in self._schedule]
            return self._agreed(found, [each for each in words if not cells.is_blank(each)])
        except InputError as error:
            raise InputError(each.under(column.name) for each in error.problems) from None

    def _meant(self, column: Column, code: str) -> Meant:
        if cells.is_error(code):
            raise refusal(cells.error_in_words(code))
        role, text, ladder = self._roles[column.at], column.decoded(code), self._ladder
        is_placebo = cells.standing_in(text) is cells.Standing.PLACEBO
        # A label such as "Low" adds nothing to the number that it stands for.
        if not (is_placebo or any(map(str.isdigit, text)) or is_dose(text, ladder)):
            text = code
        is_level = role.startswith("level") and (
            text == code or is_dose(text, ladder, is_level=True)
        )
        if role == "combination" and not is_placebo:
            text = parts_of(text, self._ladders)[ladder is self._ladders[1]]
        meant = read_dose(text, ladder, is_level=is_level, unit=column.dose_unit(ladder))
        if meant.drug:
            self._check_code(meant.drug)
        return meant

    def _check_had_no_partner(self, texts: Texts) -> None:
        """Or else a patient who had only the arm's other drug would be left out as on placebo."""
        if any(any(cells.numbers_in(texts[each.at])[0]) for each in self._partners.values()):
            raise refusal(f"This is not a dose of the arm. Use {self._ladder.choices()}.")

    def _with_partner(self, meant: Meant, drug: int, text: str) -> Meant:
        """Those of an arm's doses that have this amount of another drug. A blank says nothing."""
        if cells.is_blank(text) or (within := self._within) is None:
            return meant
        amounts, own = within.amounts_on(self._ladder), within.drugs[drug]
        ladder = Ladder(tuple(sorted({0, *(each[drug] for each in amounts)})), own.name, own.unit)
        given = [ladder.doses[at] for at in read_dose(text, ladder).doses] or [0]
        if not (doses := tuple(at for at in meant.doses if amounts[at][drug] in given)):
            raise refusal(
                f"The arm {quoted(within.arm.name)} has no dose with these amounts. Use "
                f"{self._ladder.choices()}."
            )
        return replace(meant, doses=doses)

    def _check_code(self, code: str) -> None:
        """A code stands for the drug only if it is the one name that the column uses."""
        self._code = self._code or code
        others = [heading_key(each.name) for each in self._ladders if each is not self._ladder]
        if heading_key(code) != heading_key(self._code) or heading_key(code) in others:
            raise refusal(
                f"{quoted(code)} seems to be another drug. Give the doses of one drug in a column."
            )

    def _agreed(self, found: Sequence[Meant], words: Sequence[str]) -> int:
        doses = tuple(dose for dose in found[0].doses if all(dose in each.doses for each in found))
        if not doses:
            raise refusal(DISAGREE)
        parts = filter(None, (*(each.schedule for each in found), *words))
        schedule = " ".join(dict.fromkeys(parts))
        dose = one_dose(Meant(doses, schedule), self._ladder)
        if (said := Schedule.of(schedule)) and not self._ladder.schedule(dose):
            earlier = self._schedules.setdefault(dose, schedule)
            if not said.may_be(Schedule.of(earlier)):
                raise refusal(
                    f"This is {quoted(schedule)}, but an earlier patient had the same amount "
                    f"{quoted(earlier)}. Give each schedule its own level in the study."
                )
        return dose
