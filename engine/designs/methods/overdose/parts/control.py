"""What the logistic regression designs with overdose control share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.problems import Problem, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import number, percent
from engine.designs.core.details import Values
from engine.designs.rules.max_increase import increase_setting
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.model import Agent
from engine.study.values import Increase, Number, Rate

LogisticMean = Annotated[Number, Field(ge=-20, le=20)]
LogisticSd = Annotated[Number, Field(ge=0.01, le=10)]
TargetInterval = Annotated[
    tuple[Rate, Rate],
    Setting(
        Kind.RATE_RANGE,
        "Target range of DLT rates",
        "The design looks for a dose in this range. A rate above it is an overdose.",
    ),
]
OverdoseLimit = Annotated[
    Rate,
    Setting(
        Kind.RATE,
        "Risk of an overdose that you can accept",
        "A dose is closed while its chance of being an overdose is above this. 25% is usual.",
    ),
]
MaxIncrease = Annotated[Increase | None, increase_setting(advanced=False)]


def check_logistic_doses(agents: Sequence[Agent]) -> None:
    if any(agent.doses[0] == 0 for agent in agents):
        message = (
            "This model takes the logarithm of each dose. Remove the dose of 0, or this design."
        )
        raise refusal(message, "method")


def checked_interval(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] >= interval[1]:
        raise refusal("Enter the lower rate first, and then a higher one.", "interval")
    return interval


def reference_cautions(agents: Sequence[Agent], references: Sequence[float]) -> list[Problem]:
    return [
        Problem(
            ("reference_dose",),
            f"The reference dose {number(reference)} lies outside the doses, which run from "
            f"{number(agent.doses[0])} to {number(agent.doses[-1])}. Check it, or leave it empty.",
        )
        for agent, reference in zip(agents, references, strict=True)
        if not agent.doses[0] <= reference <= agent.doses[-1]
    ]


def control_in_words(interval: tuple[float, float], limit: float, increase: float | None) -> str:
    low, high = map(percent, interval)
    cap = "" if increase is None else f" No dose rises by more than {percent(increase)} at a time."
    return (
        f"A DLT rate from {low} to {high} is on target, and a higher one is an overdose. A dose is "
        f"closed while its chance of being an overdose is over {percent(limit)}.{cap}"
    )


def prior_by_dose(grid: DoseGrid, prior: Mapping[str, Any]) -> Values:
    """What the prior says of each dose, from those of its figures that a design works out."""
    headings = {
        "mean": "Mean DLT rate",
        "low": "5% point",
        "high": "95% point",
        "underdose": "Chance that it is too low",
        "on_target": "Chance that it is on target",
        "overdose": "Chance of an overdose",
    }
    columns = {words: np.ravel(prior[key]) for key, words in headings.items() if key in prior}
    rows = [
        [
            Cell(label),
            *(Cell(percent(each[dose], 1), value=float(each[dose])) for each in columns.values()),
        ]
        for dose, label in grid.labels_in_use().items()
    ]
    table = Table([Cell("Dose"), *map(Cell, columns)], rows)
    return Values("What the prior says of each dose, before the first patient.", table)


def closed_start_cautions(risk: float, limit: float) -> list[Problem]:
    message = (
        "The prior alone closes the starting dose: its chance of an overdose is "
        f"{percent(risk, 0)}. The first cohort would still get it. Start lower, lower the prior, "
        "or raise this limit."
    )
    return [Problem(("overdose_limit",), message)] if risk > limit else []
