"""The results of earlier trials, and the doses that follow from an adult's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, WrapValidator, model_validator

from engine.common.problems import Problem
from engine.common.wording import counted, number
from engine.study import limits
from engine.study.values import Frozen, Number, PatientCount, Positive, ShortText, Whole, fault_at

PAEDIATRIC_SHARES = 0.7, 1.0, 1.3, 1.6
"""Shares of the adult dose. Doussau et al., Contemp Clin Trials 2016;47:217."""
_FAR = 20
"""Doses that all lie this many times beyond the ladder are likely in another unit."""


def paediatric_ladder(adult_dose: float) -> list[float]:
    """
    >>> paediatric_ladder(100 / 3)
    [23.3333, 33.3333, 43.3333, 53.3333]
    """
    return [float(f"{share * adult_dose:.6g}") for share in PAEDIATRIC_SHARES]


def _amounts(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        if isinstance(value, list | tuple):
            raise ValueError("Enter an amount above 0 of one drug, and 0 of the other.") from None
        raise ValueError("Enter the dose as an amount above 0, in the study's unit.") from None


_Amounts = Annotated[
    tuple[Annotated[Number, Field(ge=0)], ...],
    Field(min_length=1, max_length=limits.MAX_DRUGS_IN_ARMS),
]


class EarlierRow(Frozen):
    """One dose of one earlier trial."""

    trial: ShortText = ""
    dose: Annotated[Positive | _Amounts, WrapValidator(_amounts)]
    patients: PatientCount
    dlts: Annotated[Whole, Field(ge=0)]

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.dlts > self.patients:
            raise fault_at(
                f"There are more DLTs ({self.dlts}) than patients ({self.patients}). Correct one "
                "of them. A patient with several DLTs counts once.",
                "dlts",
            )
        return self

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.dose if isinstance(self.dose, tuple) else (self.dose,)


Totals = tuple[tuple[float, int, int], ...]
"""Each amount, in rising order, with its patients and their DLTs."""


@dataclass(frozen=True)
class Earlier:
    """What is known of one drug."""

    trials: tuple[Totals, ...] = ()

    @classmethod
    def of(cls, rows: Sequence[EarlierRow], drug: int) -> Self:
        by_trial: dict[str, list[tuple[float, int, int]]] = {}
        for row in rows:
            if amount := (*row.amounts, 0)[drug]:
                by_trial.setdefault(row.trial.strip(), []).append((amount, row.patients, row.dlts))
        return cls(tuple(sorted(map(_by_amount, by_trial.values()))))

    def __bool__(self) -> bool:
        return bool(self.trials)

    @property
    def pooled(self) -> Totals:
        return _by_amount([row for trial in self.trials for row in trial])

    @property
    def patients(self) -> int:
        return sum(patients for _, patients, _ in self.pooled)


def _by_amount(rows: Sequence[tuple[float, int, int]]) -> Totals:
    totals: dict[float, tuple[int, int]] = {}
    for amount, patients, dlts in rows:
        before = totals.get(amount, (0, 0))
        totals[amount] = before[0] + patients, before[1] + dlts
    return tuple((amount, *totals[amount]) for amount in sorted(totals))


def problems_in(
    rows: Sequence[EarlierRow], drugs: int, *, may_combine: bool = False
) -> Iterator[Problem]:
    for position, row in enumerate(rows):
        if fault := _fault_in(row.amounts, drugs, may_combine):
            yield Problem(("earlier_trials", position, "dose"), fault)
    if len({row.trial.strip() for row in rows}) > limits.MAX_EARLIER_TRIALS:
        yield Problem(
            ("earlier_trials",),
            f"The limit is {limits.MAX_EARLIER_TRIALS} trials. Give every row of a trial the same "
            "name, or remove some trials.",
        )
    if sum(row.patients for row in rows) > limits.MAX_EARLIER_PATIENTS:
        most = counted(limits.MAX_EARLIER_PATIENTS, "patient")
        yield Problem(("earlier_trials",), f"The limit is {most} in all. Remove some rows.")


def _fault_in(amounts: tuple[float, ...], drugs: int, may_combine: bool) -> str:
    if len(amounts) != drugs:
        if drugs == 1:
            return "This study has one drug. Give one amount."
        if may_combine:
            return f"Give {drugs} amounts: one for each drug, with 0 for one that was not given."
        return "This study has two drugs. Give an amount of one and 0 of the other, as in [80, 0]."
    if drugs == 2 and all(amounts) and not may_combine:
        return (
            "Only results of each drug alone can be borrowed. Remove this row, or enter 0 for the "
            "drug that was not given."
        )
    return "" if any(amounts) else "Enter an amount above 0 for the drug that was given."


def cautions_in(
    rows: Sequence[EarlierRow], ladders: Sequence[Sequence[float]]
) -> Iterator[Problem]:
    for drug, doses in enumerate(ladders):
        amounts = [amount for amount, *_ in Earlier.of(rows, drug).pooled]
        if amounts and (amounts[0] > _FAR * max(doses) or amounts[-1] * _FAR < min(doses)):
            yield Problem(
                ("earlier_trials",),
                f"The earlier doses, {number(amounts[0])} to {number(amounts[-1])}, are far from "
                f"this study's, {number(min(doses))} to {number(max(doses))}. Check that they are "
                "in the same unit. Nothing is scaled for body size.",
            )
    seen: set[EarlierRow] = set()
    for position, row in enumerate(rows):
        if row in seen:
            message = "This row repeats an earlier one, and both count. Remove it if it is a copy."
            yield Problem(("earlier_trials", position, "dose"), message)
        seen.add(row)
