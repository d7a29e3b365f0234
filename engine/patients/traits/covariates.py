"""A patient's level of each of the study's characteristics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Ints
from engine.common.problems import refusal
from engine.common.wording import listed, quoted
from engine.patients.real import Patient, levels_of
from engine.patients.traits.trait import Column, Form, Trait
from engine.patients.virtual import Intake
from engine.study.model import Covariate, Study


def covariate_key(name: str) -> str:
    return f"covariate {name}"


@dataclass(frozen=True)
class Covariates(Trait):
    field, in_history = "covariates", "levels"
    is_always_read = True

    is_needed: bool = True
    """False for a design that learns nothing from them, but may still close a group."""

    def columns(self, covariates: Sequence[Covariate]) -> list[Column]:
        return [
            Column(
                covariate_key(each.name),
                each.name,
                ("covariates", each.name),
                Form.CHOICE,
                "As at enrolment.",
                synonyms=(each.name,),
                choices=each.levels,
            )
            for each in covariates
        ]

    def blank(self, shape: tuple[int, int], covariates: Sequence[Covariate]) -> Ints:
        return np.zeros((*shape, len(covariates)), np.int8)

    def recorded(self, patient: Patient, study: Study) -> list[int]:
        return [level or 0 for level in levels_of(study, patient.covariates)]

    def require(self, patients: Sequence[Patient], position: int, study: Study, user: str) -> None:
        levels = levels_of(study, patients[position].covariates)
        for covariate, level in zip(study.covariates, levels, strict=True):
            if level is None and self.is_needed:
                choices = listed(map(quoted, covariate.levels), "or")
                raise refusal(
                    f"This is missing, and {user} needs it. Enter {choices}.", covariate.name
                )

    def drawn(self, intake: Intake) -> Ints:
        return intake.levels
