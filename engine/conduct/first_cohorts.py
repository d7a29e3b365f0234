"""What a design would do with a trial's first patients, given which of them have a DLT."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from engine.common.cancelling import Cancelled, CancelledError, never
from engine.conduct.advice import Advice, consult
from engine.conduct.pathways import usual_traits
from engine.designs.design import Design
from engine.patients.real import Patient
from engine.study.model import Study

_GRADE_OF_A_DLT = 3


@dataclass(frozen=True)
class Opening:
    doses: tuple[int, ...]
    """Each patient's. There are fewer than were asked about, if escalation ends first."""
    advice: Advice
    """What comes next."""


def opening_of(
    study: Study, design: Design, dlts: Sequence[bool], cancelled: Cancelled = never
) -> Opening:
    """Each cohort gets the dose that `advise` gives, once every earlier outcome is known.

    Nobody responds or has a lesser event, and each has every characteristic's first level.
    """
    study, traits, patients = study.without_records(), usual_traits(design, {}), list[Patient]()
    while not cancelled():
        advice = consult(study, patients, design.name, traits).advice
        level: Any = advice.next_dose
        coming = dlts[len(patients) :][: advice.next_cohort_size]
        if level is None or not coming or "second_stage" in advice.whole_trial:
            return Opening(tuple(design.plan.grid.index(each.level) for each in patients), advice)
        patients += [
            Patient(
                level=tuple(level) if isinstance(level, list) else level,
                dlt=dlt,
                response=False,
                grade=_GRADE_OF_A_DLT * dlt,
                covariates=traits,
            )
            for dlt in coming
        ]
    raise CancelledError
