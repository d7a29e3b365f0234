"""How large a method's cohorts and trials can be, with the rules that its settings state."""

from typing import Any

from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts
from engine.designs.core.method import Method


def largest_cohort(method: Method[Any]) -> int:
    if isinstance(method, FillsOwnCohorts | DosesBySubgroup):
        return method.largest_cohort
    settings, plan = method.settings, method.plan
    stated = (settings.cohort_up_to, *(each.size for each in settings.own_rules))
    return min(max((int(plan.sizes.max()), *filter(None, stated))), plan.max_patients)


def most_patients(method: Method[Any]) -> int:
    """The most that a simulated trial can enrol before any second stage."""
    most = method.plan.max_patients
    if isinstance(method, FillsOwnCohorts):
        most = method.most_at_a_dose * method.doses
    return most + most_backfilled(method)


def most_backfilled(method: Method[Any]) -> int:
    if (backfill := method.settings.backfill) is None:
        return 0
    places = (method.doses - backfill.from_level) * (backfill.cap - 1)
    return min(places, backfill.max_patients or places)
