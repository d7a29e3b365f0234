"""Whether the tumour responded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Flags, Floats
from engine.common.problems import refusal
from engine.patients.real import Patient
from engine.patients.traits.trait import Column, Form, Trait
from engine.patients.virtual import Intake, Stream
from engine.study.model import Covariate, Study, Timing

_COLUMN = Column(
    "response",
    "Response",
    ("response",),
    Form.OUTCOME,
    "Pending until it is assessed.",
    noun="a response",
    synonyms=("responded", "responder", "efficacy", "objective response"),
    words_for_yes="respon(?:se|der|ded)",
)


@dataclass(frozen=True)
class Response(Trait):
    field = in_history = "response"

    def columns(self, covariates: Sequence[Covariate]) -> list[Column]:
        return [_COLUMN]

    def blank(self, shape: tuple[int, int], covariates: Sequence[Covariate]) -> Flags:
        return np.zeros(shape, bool)

    def recorded(self, patient: Patient, study: Study) -> bool:
        if patient.response not in (0, 1, None):
            raise refusal("Give True for a response and False for none.", "response")
        return bool(patient.response)

    def require(self, patients: Sequence[Patient], position: int, study: Study, user: str) -> None:
        patient = patients[position]
        is_awaited = patient.days(uses_response=True) < study.timing.response_window
        if patient.response is None and not is_awaited:
            raise refusal(
                f"This is missing, and {user} needs it. Enter 1 or 0, or the days watched so far "
                "as the follow-up.",
                "response",
            )

    def drawn(self, intake: Intake) -> Flags:
        return intake.seated & intake.source.responds(
            intake.patient, intake.curve, intake.dose, intake.treated
        )

    def timed(self, intake: Intake, timing: Timing) -> tuple[Floats, float]:
        window = timing.response_window
        return intake.source.event_day(Stream.RESPONSE_DAY, intake.patient, window), window
