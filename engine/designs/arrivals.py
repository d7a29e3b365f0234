"""The doses that a design allows outside its cohorts: backfill, later cycles, a second stage."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.abilities import AllowsBackfill, DosesBySubgroup
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import any_of, only, with_all_above
from engine.designs.core.lowering import highest_below
from engine.designs.core.trials import OtherArms, StepUpCounts, Trials, at
from engine.designs.design import Design
from engine.designs.rules.second_stage.stage import Arms, Counts


def open_for_backfill(design: Design, trials: Trials, places: Flags) -> Flags:
    """The doses with `places` that a patient who has no seat may be given."""
    assert isinstance(design.method, AllowsBackfill)
    trials = design.as_seen(trials)
    is_open = places & design.method.clears_for_backfill(trials)
    for rule in design.rules:
        if (closed := rule.closed_to_backfill(trials)) is not None:
            is_open &= ~closed
    return is_open


def rise_within_patient(design: Design, trials: Trials, dose: Ints) -> Ints:
    """Where a patient of each trial may go from a dose, if they have borne it well, or `NO_DOSE`.

    It goes by the known outcomes, and hopes for nothing. The advice and the simulation ask this.
    """
    rule, method = design.within_patient, design.method
    assert rule is not None
    above = rule.one_up(trials, dose)
    if len(rows := np.flatnonzero(above != NO_DOSE)):
        these = trials.take(rows)
        if isinstance(method, DosesBySubgroup):
            closed = method.closed_for_all(these) | design.forbidden(these, even_if_agreed=True)
        else:
            decisions = design.propose(these)
            closed = decisions.closed | with_all_above(decisions.too_toxic)
            closed |= (decisions.stop == Stop.TOO_TOXIC)[:, None]
        if design.net:
            closed = closed | rule.in_doubt(these)
        above[rows[at(closed, above[rows])]] = NO_DOSE
    return above


def second_stage_arms(design: Design, selected: Ints, trials: Trials) -> Arms:
    """Opens a second stage on the selected dose, lowered until a dose as high has been given.

    With the safety net, it is lowered further while any of its arms would be unproven.
    """
    assert design.second_stage is not None
    given, counts = trials.patients + trials.pending_by_dose(), Counts.of(trials)
    allowed = design.checks.matched(trials) & design.usable
    unproven = design.checks.unproven(trials, given > 0) & bool(design.net)
    while True:
        top = highest_below(design.order, selected, allowed, given)
        arms = design.second_stage.opened(top, counts)
        if not (is_refused := any_of(arms.doses & unproven) & (top != NO_DOSE)).any():
            return arms
        allowed &= ~(only(top, design.doses) & is_refused[:, None])


def closed_in_second_stage(
    design: Design, patients: Ints, dlts: Ints, others: OtherArms | None, apart: StepUpCounts | None
) -> Flags:
    """The doses that the guards close, on the known outcomes of both stages."""
    checks, closed = design.checks, np.zeros(dlts.shape, bool)
    if design.net:
        closed |= checks.closed_by(patients, dlts) | checks.warned(others)
    if design.step_up_apart:
        closed |= design.step_up_apart.closed_by(patients, apart)
    if design.gate and others and (beyond := design.gate.not_permitted(others)) is not None:
        closed |= beyond
    return closed
