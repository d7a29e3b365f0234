"""What a simulation assumes of grades and exposure where a scenario does not state them."""

from engine.common.problems import Problem
from engine.designs.core.plan import Plan
from engine.study.model import GRADE_CURVES

GRADES = (
    "Where a scenario states no grades, they are assumed from its DLT rates. The odds of an event "
    "of grade 2 or more are 2.1 times those of a DLT, and the odds of a DLT of grade 4 or 5 are "
    "0.22 times."
)
EXPOSURE = (
    "Where a scenario states no exposures, a patient has a DLT exactly when their AUC passes the "
    "limit. That flatters a design that uses exposure, and even a safe dose can lie near the limit."
)
MADE_EXPOSURE = (
    "In the generated scenarios, exposure is in proportion to the dose, and at the MTD as many "
    "patients pass the AUC limit as have a DLT. So the limit is just right, which flatters a "
    "design that uses exposure."
)


def of_exposure(plan: Plan) -> str:
    return MADE_EXPOSURE if plan.has_made_exposures else EXPOSURE


def cautions(plan: Plan, uses_grades: bool, uses_exposure: bool) -> list[Problem]:
    lacking = {
        GRADES: uses_grades and not plan.stated_curves.issuperset(GRADE_CURVES),
        of_exposure(plan): uses_exposure and "auc" not in plan.stated_curves,
    }
    return [
        Problem(("method",), f"{text} State your own in the scenarios.", concerns_the_trial=False)
        for text, is_lacking in lacking.items()
        if is_lacking
    ]
