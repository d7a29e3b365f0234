"""Looks for the ways in which a design most often goes wrong, by trying it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK
from engine.common.cancelling import Cancelled, never
from engine.common.wording import counted, listed, percent
from engine.conduct.as_trial import trial_of
from engine.designs.catalogue.scenarios import scenarios_of
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import uniforms_for_rows
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.reach import STUCK, is_stuck
from engine.designs.rules.own_rules.checks import cautions_about
from engine.designs.rules.own_rules.protocol import not_simulated
from engine.designs.rules.own_rules.words import title_of
from engine.improve.alert_rates import AlertCount
from engine.improve.variants import escalation_alone, resized
from engine.patients.real import Patient
from engine.simulation.calendar import Calendar
from engine.simulation.exact import QUICK_STATES, enumerated, obstacle_to
from engine.simulation.loop import places_for, run_trials
from engine.simulation.running import Running
from engine.simulation.tasks import Simulator
from engine.study.cycles import with_hazard_times
from engine.study.doses import DoseGrid
from engine.study.generated import stepped
from engine.study.model import Scenario, Study

_TRIALS, _TRIALS_IF_SLOW, _MOST_SCENARIOS = 500, 10, 10
_TOXIC_EXCESS = 0.3
_PROBES = 3
"""Scenarios of the check's own: all too toxic, no toxicity, and the MTD at the second level."""
_MOST_GIVING_UP = 0.15
_PROBE = 6
"""Patients with whom a prior is weighed."""


@dataclass(frozen=True)
class Finding:
    design: int
    is_concern: bool
    text: str


def check_designs(study: Study, cancelled: Cancelled = never) -> list[Finding]:
    probing, found = cache(partial(_probing, study)), []
    for position, design in enumerate(probing(1).designs):
        simulator = probing(study.timing.cycles if design.reads_later_cycles else 1)
        own = _findings(simulator, simulator.designs[position], cancelled)
        found += [Finding(position, *each) for each in own]
    return found


def _probing(study: Study, cycles: int) -> Simulator:
    """The study with the check's own scenarios first, whose rates are over that many cycles."""
    grid = DoseGrid.of(study)
    steps = grid.lattice.steps
    rising = grid.shaped(0.2 + 0.7 * steps / steps.max())
    toxic = np.minimum(study.target + _TOXIC_EXCESS + 0.05 * steps, 0.99)
    curves = toxic, 0.0 * steps, stepped(study.target, steps - 1)
    first = curves if cycles == 1 else (with_hazard_times(each, 1 / cycles) for each in curves)
    probes = (
        Scenario.model_validate({"toxicity": grid.shaped(each), "efficacy": rising})
        for each in first
    )
    probed = study.model_copy(
        update={"scenarios": (*probes, *scenarios_of(study)[:_MOST_SCENARIOS])}
    )
    return Simulator(resized(escalation_alone(probed), _TRIALS, _TRIALS_IF_SLOW))


def _findings(
    simulator: Simulator, design: Design, cancelled: Cancelled
) -> Iterator[tuple[bool, str]]:
    trials, rash = range(simulator.study.simulation.trials), np.zeros(2, int)
    rises = design.plan.grid.lattice.at_or_above & ~np.eye(design.doses, dtype=bool)

    alerts = AlertCount(design)

    def on_decision(known: Trials, decision: Decisions, calendar: Calendar) -> None:
        patients, dlts = known.last_cohort(design.largest_cohort)
        is_toxic = (
            (dlts > 0)
            & (dlts >= (design.plan.target - SLACK) * patients)
            & (decision.next_dose > NO_DOSE)
        )
        if decision.regimens is not None:
            # Under a regimen, a higher dose goes to another kind of patient.
            is_toxic &= np.array([each is None for each in decision.regimens])
        rash[:] += (is_toxic & rises[known.current, decision.next_dose]).sum(), is_toxic.sum()

    runs = []
    for scenario in range(len(simulator.scenarios)):
        patients = simulator.patients(scenario, trials, places_for(design))
        # The probes are extreme, so alerts are counted in the study's own scenarios alone.
        watching = on_decision if scenario < _PROBES else alerts.watching(on_decision)
        runs.append(run_trials(design, patients, cancelled, watching))
    yield _stopping(design, runs[0])
    yield _giving_up(design, runs[2], simulator, cancelled)
    yield from alerts.findings()
    yield from _own_rules(design, runs)
    if rash[0]:
        share = percent(rash[0] / rash[1], 1) if rash[0] * 1000 >= rash[1] else "under 0.1%"
        yield (
            True,
            f"It raises the dose straight after {share} of the cohorts whose DLT rate is at or "
            "above the target.",
        )
    else:
        yield (
            False,
            "It never raised the dose straight after a cohort whose DLT rate was at or above the "
            "target.",
        )
    given = np.any([run.trials.patients.any(axis=0) for run in runs], axis=0)
    if is_stuck(design):
        yield True, STUCK
    elif missed := [design.label(dose) for dose in np.flatnonzero(design.usable & ~given)]:
        named = listed(
            missed if len(missed) < 6 else [*missed[:4], f"{len(missed) - 4} more"], "or"
        )
        yield (
            True,
            f"It never gave {named}, even with no toxicity at all. More patients, smaller cohorts "
            "or another start may help.",
        )
    else:
        yield False, "It can reach every dose."
    yield _prior(simulator.study, design)


def _own_rules(design: Design, runs: list[Running]) -> Iterator[tuple[bool, str]]:
    """Names each rule that can never hold, that always does, or that no trial here called on."""
    rules, lacking = design.settings.own_rules, not_simulated(design.method)
    if not rules:
        return
    acted = np.vstack([run.acted for run in runs if run.acted is not None])
    for at, rule in enumerate(rules):
        title = title_of(rule, at)
        if cautions := cautions_about(rule, at, design.method):
            yield True, f"{title}: {cautions[0].message}"
        elif not acted[:, at].any():
            never = f"{title} acted in none of {counted(len(acted), 'simulated trial')}. Check it."
            yield at not in lacking, lacking.get(at, never)
        elif acted[:, at].all():
            yield True, f"{title} acted in every simulated trial, even with no toxicity. Check it."


def _selects_nothing(design: Design, run: Running) -> float:
    concluded = design.recommend(run.trials)
    has_dose = concluded.doses.any(axis=1)
    return float((~has_dose | (run.stop == Stop.TOO_TOXIC)).mean())


def _giving_up(
    design: Design, run: Running, simulator: Simulator, cancelled: Cancelled
) -> tuple[bool, str]:
    # A design that uses response may rightly find no dose worth having, so only its stops count.
    share = (
        float((run.stop == Stop.TOO_TOXIC).mean())
        if design.needs.response
        else _selects_nothing(design, run)
    )
    figure = f"{percent(share, 0)} of {counted(len(run.trials), 'simulated trial')}"
    if found := not obstacle_to(design) and enumerated(design, QUICK_STATES, cancelled):
        # The Results page has this figure exactly, and the two must not differ by luck.
        chances = found.ends.chances(simulator.truths[_PROBES - 1].toxicity)
        share = float(chances @ (found.ends.conclusions.selected == NO_DOSE))
        figure = f"{percent(share, 0)} of trials"
    text = f"When the second level is the MTD, it gives up on the drug in {figure}."
    return share >= _MOST_GIVING_UP, text


def _stopping(design: Design, toxic: Running) -> tuple[bool, str]:
    stops = _selects_nothing(design, toxic)
    setting = (
        "When even the lowest dose has a DLT rate of "
        f"{percent(min(design.plan.target + _TOXIC_EXCESS, 0.99), 0)}"
    )
    if not stops:
        return True, f"{setting}, it never stops, and recommends a dose anyway. Add a safety stop."
    return (
        stops < 0.7,
        f"{setting}, it selects no dose in {percent(stops, 0)} of trials, after "
        f"{toxic.trials.enrolled.mean():.0f} patients on average.",
    )


def _prior(study: Study, design: Design) -> tuple[bool, str]:
    """A prior worth m patients lets n patients move an estimate by n / (n + m) at most."""
    level: Any = design.plan.grid.level(design.start)
    traits, estimates = {each.name: each.levels[0] for each in study.covariates}, []
    for dlt in (False, True):
        trial = trial_of(study, [Patient(level=level, dlt=dlt, auc=1, covariates=traits)] * _PROBE)
        trial.uniforms = uniforms_for_rows(study.simulation.seed, trial.enrolled)
        estimates.append(design.recommend(trial).toxicity[0, design.start])
    if (
        np.isnan(estimates).any()
        or (worth := _PROBE / max(estimates[1] - estimates[0], 1e-3) - _PROBE) < 0.5
    ):
        return False, "It has no prior that could outweigh the data."
    if worth > max(_PROBE, design.plan.max_patients / 3):
        return (
            True,
            f"Its prior dominates the data: at the starting dose it counts for about {worth:.0f} "
            "patients. Widen it.",
        )
    return (
        False,
        f"At the starting dose its prior counts for about {worth:.1f} patients, so the data soon "
        "take over.",
    )
