"""The grade of a patient's worst treatment-related event in the DLT window, and its name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Ints
from engine.common.problems import refusal
from engine.patients.real import Patient
from engine.patients.traits.trait import Column, Form, Trait
from engine.patients.virtual import Intake
from engine.study.model import Covariate, Study

GRADES = tuple(range(6))
_COLUMNS = [
    Column(
        "grade",
        "Grade",
        ("grade",),
        Form.GRADE,
        "The worst treatment-related grade in the DLT window, from 0 to 5.",
        noun="a grade",
        synonyms=("worst grade", "max grade", "maximum grade", "ctcae grade", "toxicity grade"),
        choices=tuple(map(str, GRADES)),
    ),
    Column(
        "event",
        "Event",
        ("event",),
        Form.TEXT,
        "The name of the event with that grade.",
        noun="an event's name",
        synonyms=("adverse event", "worst event", "event name", "ae term", "preferred term"),
    ),
]


@dataclass(frozen=True)
class Grade(Trait):
    field = in_history = "grade"
    at_best = 0

    def columns(self, covariates: Sequence[Covariate]) -> list[Column]:
        return _COLUMNS

    def blank(self, shape: tuple[int, int], covariates: Sequence[Covariate]) -> Ints:
        return np.zeros(shape, np.int8)

    def recorded(self, patient: Patient, study: Study) -> int:
        if patient.grade not in (*GRADES, None):
            raise refusal("Give a whole number from 0 to 5.", "grade")
        return patient.grade or 0

    def require(self, patients: Sequence[Patient], position: int, study: Study, user: str) -> None:
        patient = patients[position]
        is_finished = patient.dlt or patient.days(uses_response=False) >= study.timing.dlt_window
        if patient.grade is None and is_finished:
            raise refusal(
                f"This is missing, and {user} needs it. Enter the worst treatment-related grade "
                "in the DLT window, or 0 if there was no event.",
                "grade",
            )
        if patient.dlt and patient.grade == 0:
            raise refusal(
                "This patient had a DLT, but grade 0 means that there was no event. Enter the "
                "DLT's grade, or correct the DLT.",
                "grade",
            )

    def drawn(self, intake: Intake) -> Ints:
        """Grades 0, 2, 3 and 4 stand for the four categories."""
        category = intake.source.category(intake.patient, intake.curve, intake.dose)
        return category + (category > 0)
