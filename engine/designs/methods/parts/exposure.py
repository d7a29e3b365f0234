"""The settings of exposure, for every design that reads each patient's AUC."""

from typing import Annotated

from pydantic import Field

from engine.common.problems import Problem, refusal
from engine.designs.core.plan import Plan
from engine.patients.traits import Exposure
from engine.study.values import Frozen, Positive

LABELS = {"auc_limit": "AUC limit", "clearance": "Clearance", "variability": "Variability"}
UNITS = (
    "Clearance is in dose units for each unit of AUC, and variability is the standard deviation "
    "of ln AUC."
)
STAND_INS = {"auc_limit": 100, "clearance": 1, "variability": 0.45}
"""The window starts a design with these, until the user enters the drug's own."""


class ExposureLimit(Frozen):
    auc_limit: Positive
    clearance: Positive
    variability: Annotated[Positive, Field(le=3)]


def exposure_of(pk: ExposureLimit | None, plan: Plan) -> tuple[ExposureLimit, Exposure]:
    """The settings and the trait of exposure. Raises `InputError` if they are missing."""
    if pk is None:
        raise refusal(
            "This design needs the drug's AUC limit, clearance and variability. Enter all three.",
            "pk",
        )
    if not plan.grid.agents[0].doses[0]:
        raise refusal("Exposure needs doses above 0. Remove that dose, or this design.", "method")
    return pk, Exposure(0, pk.auc_limit, pk.variability)


def cautions(pk: ExposureLimit) -> list[Problem]:
    message = (
        "These figures for exposure are only stand-ins, and can keep the design far below the MTD. "
        "Enter the drug's own before you rely on this design or its results."
    )
    return [Problem(("pk",), message)] * (vars(pk) == STAND_INS)
