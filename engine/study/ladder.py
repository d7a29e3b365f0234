"""One drug's doses as the protocol names them, and as the trial's record knows them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, groupby, islice, permutations, product
from typing import Any, Self

from engine.common.problems import Problem, refusal
from engine.common.wording import amount_in_words, folded, listed, number, quoted
from engine.study.limits import MAX_ORDERINGS
from engine.study.step_up import ARROW, Amounts

LEVEL_WORD = r"(?:dose[ _]?level|level|dl|l|niveau|palier|stufe|nivel|livello)(?![a-z])[ _.:#]*"


def label_key(label: str) -> str:
    """What stays the same however a level is written.

    >>> {label_key(each) for each in ("-1", "−1", "DL-1", "Level - 1", "-1.0", "minus 1")}
    {'-1'}
    """
    text = re.sub(r"[−–—‐‑]|minus", "-", folded(label).lstrip("'"))
    text = re.sub(r"\s", "", re.sub(f"^{LEVEL_WORD}(?=.)", "", text))
    return re.sub(r"^\+?(-?)0*(\d+)([.,]0+)?(e\+?0+)?(?![\d.,])", r"\1\2", text)


def record_key(amount: float, mark: str) -> str:
    return f"{number(amount)} {mark}".strip()


def _is_same(first: Any, second: Any) -> bool:
    return not (isinstance(first, str) or isinstance(second, str)) and math.isclose(first, second)


@dataclass(frozen=True)
class Ladder:
    """Doses count from 0. An amount may be any text, so that a draft can be shown as well."""

    doses: Sequence[Any]
    name: str = ""
    unit: str = ""
    labels: Sequence[str] | None = None
    schedules: Sequence[str] | None = None
    recorded_as: Sequence[Sequence[str]] | None = None
    removed: int = 0
    """How many of the last doses are no longer in the protocol, and so have no position."""
    step_ups: Sequence[Sequence[Any]] = ()
    """The amounts that lead up to each dose, if the drug is started in steps."""

    @classmethod
    def of(cls, agent: Mapping[str, Any]) -> Self:
        stated = {each.name: agent[each.name] for each in fields(cls) if each.name in agent}
        return cls(**stated, step_ups=dict(agent.get("step_up") or ()).get("doses", ()))

    @property
    def steps(self) -> range:
        return range(len(self.doses))

    @property
    def is_named(self) -> bool:
        return bool(self.labels or any(map(self.schedule, self.steps)))

    def label(self, dose: int) -> str:
        if self.labels:
            return self.labels[dose].strip()
        return str(dose + 1) if dose < len(self.doses) - self.removed else "removed"

    def level(self, dose: int) -> str:
        """A label such as "DL2" needs no word before it."""
        label = self.label(dose)
        return label if re.match(r"[^\W\d]{2}", label) else f"level {label}"

    def heading(self, dose: int) -> str:
        level = self.level(dose)
        return level[:1].upper() + level[1:]

    def schedule(self, dose: int) -> str:
        return self.schedules[dose].strip() if self.schedules else ""

    def amount(self, dose: int) -> str:
        value = self.doses[dose]
        return number(value) if isinstance(value, int | float) else value or "?"

    def amount_in_words(self, dose: int, *, with_unit: bool = True) -> str:
        """An amount for reading, and not for reading back: "1 unit", and "50 million cells"."""
        value, unit = self.doses[dose], self.unit.strip() if with_unit else ""
        if value == 1 and re.fullmatch("[a-z]{3,}s", unit):
            unit = unit[:-1]
        words = amount_in_words(value) if isinstance(value, int | float) else self.amount(dose)
        return f"{words} {unit}".strip()

    def step_up(self, dose: int) -> list[Any]:
        """The amounts that are given before the first full dose."""
        return [each for each in self.step_ups[dose] if each] if self.step_ups[dose:] else []

    def with_steps(self, amounts: Amounts) -> Self:
        """The same full doses, each after these step-up doses, or after none."""
        return replace(self, step_ups=(amounts,) * len(self.doses) if amounts else ())

    def steps_in_words(self, amounts: Sequence[float]) -> str:
        """
        >>> Ladder([30], unit="mg").steps_in_words([1, 0, 2.5])
        '1 → 2.5 mg'
        """
        given = ARROW.join(map(number, filter(None, amounts)))
        return f"{given} {self.unit.strip()}".strip() if given else "none"

    def _with_schedule(self, amount: str, dose: int) -> str:
        """The whole regimen around a full dose.

        >>> Ladder([30], unit="mg", step_ups=[[1, 2]]).regimen(0)
        '1 → 2 → 30 mg'
        """
        schedule, steps = self.schedule(dose), Ladder(self.step_up(dose))
        amount = ARROW.join([*map(steps.amount, steps.steps), amount])
        return f"{amount}{',' if schedule[:1].isdigit() else ''} {schedule}".strip()

    def regimen(self, dose: int) -> str:
        return self._with_schedule(f"{self.amount(dose)} {self.unit.strip()}".strip(), dose)

    def in_a_cell(self, dose: int) -> str:
        """The label leads, so that it shows in a narrow column."""
        return (f"{self.label(dose)}: " if self.labels else "") + self.regimen(dose)

    def regimen_in_words(self, dose: int) -> str:
        return self._with_schedule(self.amount_in_words(dose), dose)

    def in_words(self, dose: int, *, with_name: bool = False) -> str:
        words = self.regimen_in_words(dose) + (f" ({self.level(dose)})" if self.labels else "")
        return f"{self.name.strip() if with_name else ''} {words}".strip()

    def in_a_sentence(self, dose: int, drug: str = "") -> str:
        """A bare number says what it is. `drug` stands for a name that one of two lacks.

        >>> Ladder([1, 2], unit="units").in_a_sentence(0), Ladder([5]).in_a_sentence(0)
        ('1 unit', 'dose 5')
        """
        words = self.in_words(dose, with_name=bool(drug))
        if self.unit.strip() or (drug and self.name.strip()):
            return words
        return f"dose {words}{f' of {drug}' if drug else ''}"

    def choices(self, doses: Sequence[int] = ()) -> str:
        return listed(map(self.in_words, doses or self.steps), "or")

    def with_amount(self, amount: Any) -> list[int]:
        return [dose for dose in self.steps if _is_same(self.doses[dose], amount)]

    def _usual_marks(self, dose: int) -> list[str]:
        """What a record may hold beside the amount, to mean this dose. The plainest is first."""
        schedule, twins = self.schedule(dose), self.with_amount(self.doses[dose])
        is_told_by_schedule = list(map(self.schedule, twins)).count(schedule) == 1
        marks = [schedule] * is_told_by_schedule + [""] * (len(twins) == 1)
        return [*marks, self.label(dose)] if self.labels else marks

    def claimants(self, amount: float, mark: str) -> list[int]:
        key = record_key(amount, mark)
        return [dose for dose, keys in enumerate(self.recorded_as or ()) if key in keys]

    def recorded(self, amount: float, mark: str) -> list[int]:
        """The doses that a record could mean."""
        claimants = self.claimants(amount, mark)
        return [
            dose
            for dose in self.with_amount(amount)
            if (dose in claimants if claimants else mark.rstrip("'") in self._trimmed_marks(dose))
        ]

    def _trimmed_marks(self, dose: int) -> list[str]:
        return [each.rstrip("'") for each in self._usual_marks(dose)]

    def own_mark(self, dose: int) -> str:
        """One that means this dose and no other. Primes set it apart from another's old one."""
        amount, usual = self.doses[dose], self._usual_marks(dose)
        primes = range(1 + sum(map(len, self.recorded_as or ())))
        marks = (each + "'" * count for count in primes for each in usual)
        return next((each for each in marks if self.recorded(amount, each) == [dose]), usual[0])

    def dose_recorded(self, amount: float, mark: str = "", *path: str | int) -> int:
        if len(found := self.recorded(amount, mark)) == 1:
            return found[0]
        given, twins = record_key(amount, mark), self.with_amount(amount)
        if len(twins) > 1:
            raise refusal(f"{given} could be {self.choices(twins)}. Say which.", *path)
        if twins:
            raise refusal(
                f"The dose of {given} that was recorded is no longer in the study. Put it back, "
                "or choose the dose again.",
                *path,
            )
        raise refusal(f"{given} is not a dose of this study. Use {self.choices()}.", *path)

    def sources_in(self, old: "Ladder") -> list[int | None]:
        """Each dose's position on an earlier ladder of the drug, or `None` if it is new.

        >>> Ladder([10, 15, 40]).sources_in(Ladder([10, 20, 40]))
        [0, None, 2]
        """
        sources: list[int | None] = [None] * len(self.doses)
        for dose in old.steps:
            found = self.recorded(old.doses[dose], old.own_mark(dose))
            if not found and not old.schedule(dose):
                # A dose that is given a twin, or its schedule in words, is still itself.
                found = [at for at in self.with_amount(old.doses[dose]) if not self.schedule(at)]
            if len(found) == 1 and sources[found[0]] is None:
                sources[found[0]] = dose
        return sources

    def falls(self) -> Iterator[tuple[int, str]]:
        """Each dose whose amount is not above the one before, with that in words."""
        for dose in self.steps[1:]:
            if self.doses[dose] <= self.doses[dose - 1]:
                upper = f"{self.heading(dose)} ({self.amount(dose)})"
                yield (
                    dose,
                    f"{upper} is not above {self.level(dose - 1)} ({self.amount(dose - 1)}).",
                )

    def problems(self) -> Iterator[Problem]:
        for key in ("labels", "schedules", "recorded_as"):
            if (given := getattr(self, key)) is not None and len(given) != len(self.doses):
                yield Problem((key,), f"Give one for each of the {len(self.doses)} doses.")
                return
        if self.step_ups and len(self.step_ups) != len(self.doses):
            yield Problem(
                ("step_up", "doses"), f"Give them for each of the {len(self.doses)} doses."
            )
            return
        keys = [label_key(each) for each in self.labels or ()]
        for dose, key in enumerate(keys):
            if key in keys[:dose]:
                message = f"{quoted(self.label(dose))} is used twice. Give each level its own name."
                yield Problem(("labels", dose), message)
        for dose, fault in () if self.is_named else self.falls():
            remedy = "name the levels" if self.step_ups else "give each its schedule"
            yield Problem(
                ("doses", dose),
                f"{fault} List the doses from lowest up, or {remedy}.",
                names_its_place=True,
            )
        regimens = [folded(self.regimen(dose)) for dose in self.steps]
        for dose, regimen in enumerate(() if self.labels else regimens):
            if regimen in regimens[:dose]:
                message = "An earlier level has the same amount and schedule. Change one of them."
                yield Problem(("doses", dose), message)

    def cautions(self) -> Iterator[Problem]:
        for dose, fault in self.falls():
            is_alike = self.step_up(dose) == self.step_up(dose - 1)
            if is_alike and self.schedule(dose) == self.schedule(dose - 1):
                message = f"{fault} Check that the list runs from least to most toxic."
                yield Problem(("doses", dose), message, names_its_place=True)

    @property
    def first_above_fallback(self) -> int:
        """Levels such as -1 are there to fall back to, and a trial starts above them."""
        return next((at for at in self.steps if label_key(self.label(at))[:1] != "-"), 0)

    @property
    def orderings(self) -> list[list[int]]:
        """The orders that the labels allow: levels that differ only by a letter may swap.

        >>> Ladder([1, 2, 2, 3], labels=["1", "2a", "2b", "3"]).orderings
        [[0, 1, 2, 3], [0, 2, 1, 3]]
        """

        def tier(dose: int) -> str | int:
            found = re.fullmatch(r"(-?\d+)[a-z]", label_key(self.label(dose)))
            return found[1] if found and dose else dose

        swaps = (
            islice(permutations(list(run)), MAX_ORDERINGS) for _, run in groupby(self.steps, tier)
        )
        return [list(chain(*each)) for each in islice(product(*swaps), MAX_ORDERINGS)]
