"""Exact results: every way in which a trial can end, with the number of routes to it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import comb, xlog1py, xlogy

from engine.common.arrays import Floats, Ints
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.designs.core.decisions import Conclusions, Stop
from engine.designs.core.rule import Phase
from engine.designs.core.trials import Batch, Trials
from engine.designs.design import Design
from engine.posterior.distinct import distinct_rows
from engine.simulation.loop import places_for

MOST_STATES, QUICK_STATES = 1_000_000, 8_000
"""The most states in one step. The second is for the window, which must answer at once."""
_BRANCHES_AT_ONCE = 60_000
_FORESEEN_FROM = 1_000


@dataclass
class Ends(Batch):
    patients: Ints
    dlts: Ints
    stop: Ints
    conclusions: Conclusions
    routes: Floats

    def chances(self, toxicity: Floats) -> Floats:
        counts, logs = np.arange(self.patients.max() + 1), np.log(self.routes)
        for rate, patients, dlts in zip(toxicity, self.patients.T, self.dlts.T, strict=True):
            logs += xlogy(counts, rate).take(dlts) + xlog1py(counts, -rate).take(patients - dlts)
        return np.exp(logs)


@dataclass(frozen=True)
class Enumeration:
    ends: Ends
    end_states: int
    """The distinct tables of patients and DLTs among them."""


@dataclass
class _States(Batch):
    trials: Trials
    dose: Ints
    size: Ints
    routes: Floats


@dataclass
class _Branches(Batch):
    """Branches without their histories, which are made again for those that outlast merging."""

    parent: Ints
    new_dlts: Ints
    key: Ints
    """The counts, and then the next cohort's dose and size."""
    routes: Floats


def obstacle_to(design: Design) -> str:
    """Why a design cannot be enumerated, if it cannot."""
    if len(design.plan.grid.shape) == 2 or not design.needs.only_counts:
        return (
            "Exact results are for 3+3, accelerated titration, BOIN, iBOIN, keyboard, i3+3, "
            "mTPI, an own table and the CRM, on DLTs alone."
        )
    if design.settings.own_rules or design.settings.cohort_up_to:
        return "A protocol's own rules and a range of cohort sizes have no exact results."
    if design.settings.has_parts:
        return "Backfill and a second stage have no exact results."
    if design.within_patient or design.step_up_apart:
        return (
            "Rises within a patient, and step-up DLTs that are kept apart, have no exact results."
        )
    return ""


def _merged(routes: Floats, *keys: Ints) -> tuple[Ints, Floats]:
    example, place = distinct_rows(*keys)
    return example, np.bincount(place, routes).astype(float)


def _grown(states: _States, parent: Ints, new_dlts: Ints) -> Trials:
    trials, size = states.trials.take(parent), states.size[parent]
    seat = np.arange(size.max())[:, None]
    trials.enrol(states.dose[parent], seat < size, seat < new_dlts)
    return trials


def _each_branch(states: _States) -> Iterator[tuple[Ints, Ints]]:
    parent = np.repeat(np.arange(len(states.size), dtype=np.int32), states.size + 1)
    first = np.cumsum(states.size + 1) - (states.size + 1)
    for part in range(0, len(parent), _BRANCHES_AT_ONCE):
        these = parent[part : part + _BRANCHES_AT_ONCE]
        yield these, (part + np.arange(len(these)) - first[these]).astype(np.int16)


def _step(
    design: Design, states: _States, ends: list[Ends], cancelled: Cancelled
) -> _Branches | None:
    """Treat one more cohort in every state. Adds to `ends`, and gives the branches that go on."""
    counts = np.arange(states.size.max() + 1)
    ways, going = comb(counts[:, None], counts), []
    for parent, new_dlts in _each_branch(states):
        if cancelled():
            raise CancelledError
        trials = _grown(states, parent, new_dlts)
        routes, made = (
            states.routes[parent] * ways[states.size[parent], new_dlts],
            design.decide(trials),
        )
        if len(rows := np.flatnonzero(made.stop != Stop.NOT_YET)):
            keys = trials.patients[rows], trials.dlts[rows], made.stop[rows, None]
            example, merged = _merged(routes[rows], *keys)
            over, stop = trials.take(rows[example]), made.stop[rows[example]]
            ends.append(Ends(over.patients, over.dlts, stop, design.recommend(over), merged))
        if len(rows := np.flatnonzero(made.stop == Stop.NOT_YET)):
            parts = trials.patients, trials.dlts, made.next_dose, made.cohort_size
            key = np.column_stack([each[rows].astype(np.int16) for each in parts])
            going.append(_Branches(parent[rows], new_dlts[rows], key, routes[rows]))
    if not going:
        return None
    # Only now, since a rule may read the last cohort as well as the counts.
    branches = _Branches.joined(going)
    example, routes = _merged(branches.routes, branches.key)
    branches = branches.take(example)
    branches.routes = routes
    return branches


def least_states_ahead(design: Design, counts: list[int]) -> float:
    """A low guess at the largest step to come, so that a hopeless task is given up at once.

    Counts grow as a power of the step, so their log growth falls as 1 / step. This lets it fall
    faster, and halves the result. A rule that stops on a dose's patients could thin them out.
    """
    step = len(counts)
    thins_out = design.fills_own_cohorts or any(each.phase is Phase.SETTLE for each in design.rules)
    if thins_out or counts[-1] < _FORESEEN_FROM or step < 6:
        return counts[-1]
    ahead = np.arange(step + 1, design.plan.max_patients // design.largest_cohort)
    growth = np.log(counts[-1] / counts[-3]) / 2 * ((step - 1) / ahead) ** 1.5
    return max(counts[-1], counts[-1] * np.exp(min(growth.sum(), 50)) / 2)


def enumerated(
    design: Design, most_states: int, cancelled: Cancelled = never
) -> Enumeration | None:
    """`None` if some step has more states than that."""
    trials = Trials.empty(1, design.doses, places_for(design))
    first, ends, counts = design.decide(trials), list[Ends](), list[int]()
    states = _States(trials, first.next_dose, first.cohort_size, np.ones(1))
    while branches := _step(design, states, ends, cancelled):
        counts.append(len(branches.routes))
        if least_states_ahead(design, counts) > most_states:
            return None
        trials = _grown(states, branches.parent, branches.new_dlts)
        dose, size = branches.key[:, -2:].T.astype(np.intp)
        states = _States(trials, dose, size, branches.routes)
    del states, trials
    found = Ends.joined(ends)
    return Enumeration(found, len(distinct_rows(found.patients, found.dlts)[0]))
