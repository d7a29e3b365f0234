"""A rule for arrivals, which makes the clock stop for each patient."""

import numpy as np
import pytest

from engine.simulation.loop import places_for, run_trials
from engine.simulation.tasks import Workbench
from tests.support import SKELETON, study_of


class HeadStart:
    """Nobody joins the first patient at a dose for some days, unless their outcome is in."""

    def __init__(self, days):
        self.days = days

    def admits(self, known, dose):
        here = known.history.dose == dose[:, None]
        is_new = here & known.history.pending & (known.history.followup < self.days)
        return ~(is_new.any(axis=1) & (here.sum(axis=1) == 1))


def ended(method, rule, trials=300, **timing):
    workbench = Workbench(study_of(method, toxicity=SKELETON, max_patients=18, timing=timing))
    (design,) = workbench.designs
    design.at_arrival = rule
    patients = workbench.patients(0, range(trials), places_for(design))
    running = run_trials(design, patients, witness=lambda *_: None)
    return running.take(running.number.argsort())


@pytest.mark.parametrize("method", ["three_plus_three", "boin", "crm", "boin12", "tite_crm"])
def test_a_rule_that_admits_everyone_changes_no_trial(method):
    plain, stepped = (ended(method, rule, accrual="fixed") for rule in (None, HeadStart(0)))
    assert (plain.trials.history.dose == stepped.trials.history.dose).all()
    assert (plain.stop == stepped.stop).all()
    assert plain.calendar.resolved == pytest.approx(stepped.calendar.resolved)


def test_random_arrivals_take_as_long_one_by_one():
    plain, stepped = (ended("boin", rule, 4000).calendar.resolved for rule in (None, HeadStart(0)))
    assert abs(plain.mean() - stepped.mean()) < 4 * (plain - stepped).std() / 4000**0.5


def test_a_rule_can_turn_arrivals_away():
    plain, held = (ended("boin", rule, accrual_per_day=0.5) for rule in (None, HeadStart(14)))
    assert (plain.trials.history.dose == held.trials.history.dose).all()
    is_clear = ~held.trials.history.dlt[:, 0]
    gaps = [np.diff(each.calendar.diary.enrolled_on[is_clear, :2]) for each in (plain, held)]
    assert gaps[0].min() < 14 <= gaps[1].min()
