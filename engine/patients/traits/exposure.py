"""How much of the drug reached the blood: the area under its curve of concentration (AUC)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from engine.common.arrays import Floats
from engine.common.problems import refusal
from engine.patients.real import Patient
from engine.patients.traits.trait import Column, Form, Trait
from engine.patients.virtual import Intake
from engine.study.model import Covariate, Study

_COLUMN = Column(
    "auc",
    "AUC",
    ("auc",),
    Form.AMOUNT,
    "The exposure, as a number.",
    noun="an exposure",
    synonyms=("exposure",),
)


@dataclass(frozen=True)
class Exposure(Trait):
    field, in_history = "auc", "log_auc"

    rows: int = 0
    """How many of the first patients need one."""
    limit: float = 1
    variability: float = 1
    """The standard deviation of ln AUC."""

    def columns(self, covariates: Sequence[Covariate]) -> list[Column]:
        return [_COLUMN]

    def blank(self, shape: tuple[int, int], covariates: Sequence[Covariate]) -> Floats:
        return np.full(shape, np.nan)

    def recorded(self, patient: Patient, study: Study) -> float:
        if patient.auc is not None and not 0 < patient.auc < np.inf:
            raise refusal("Give an exposure above 0.", "auc")
        return np.nan if patient.auc is None else np.log(patient.auc)

    def require(self, patients: Sequence[Patient], position: int, study: Study, user: str) -> None:
        if patients[position].auc is None and position < self.rows <= len(patients):
            raise refusal(
                "This is missing. Enter each first-stage patient's AUC, or turn off the design's "
                "limit by exposure.",
                "auc",
            )

    def drawn(self, intake: Intake) -> Floats:
        return intake.source.log_exposure(
            intake.patient, intake.curve, intake.dose, self.limit, self.variability
        )

    def usual_medians(self, toxicity: Floats) -> Floats:
        """The median AUCs for a scenario that states none."""
        return self.limit * np.exp(self.variability * ndtri(np.clip(toxicity, 1e-9, 1 - 1e-9)))

    def proportional_medians(self, toxicity: Floats, amounts: Floats, target: float) -> Floats:
        """Median AUCs in proportion to dose. At the MTD, as many pass the limit as have a DLT."""
        mtd = abs(toxicity - target).argmin()
        return self.usual_medians(toxicity.clip(0.01, 0.99))[mtd] * amounts / amounts[mtd]

    @property
    def at_best(self) -> float | None:
        return None if self.rows else np.nan
