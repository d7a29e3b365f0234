"""A protocol's pause rules in a real trial. Each holds until the team has reviewed its counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.wording import sentences
from engine.conduct.patient_checks import deaths_among
from engine.conduct.roster import Roster
from engine.conduct.step import Step, giving, in_words
from engine.conduct.team import action_of, decisions_in
from engine.conduct.trial_data import TrialData
from engine.designs.core.trials import Trials
from engine.designs.rules.own_rules.conditions import Moment
from engine.designs.rules.own_rules.steps import OwnPauses
from engine.patients.real import PatientList
from engine.study.own_rules import Condition
from engine.study.record import LogEntry

Reviewed = dict[str, dict[str, int]]
"""The counts of each condition that holds, by `Condition.key`, as a decision records them."""


@dataclass(frozen=True)
class Pauses:
    holding: Reviewed
    positions: tuple[int, ...] = ()
    """The rules that hold, and whose counts the team has not reviewed."""
    why: str = ""


def _counts(condition: Condition, moment: Moment) -> Iterator[tuple[str, int]]:
    """A chance stands for the trial's DLTs, and a cohort's count for the trial's."""
    for _, test in condition.tests():
        if test.next:
            continue
        test = Condition(count="dlts", at_least=1) if test.chance else test
        test = test.model_copy(update={"at": "trial"}) if test.place == "last_cohort" else test
        name = f"{test.count} of grade {test.grade}" if test.grade else str(test.count)
        if test.place != "trial":
            name += f" at {moment.method.plan.grid.in_a_sentence(moment.dose_of(test)[0])}"
        yield name, int(moment.count(test)[0])


def _moment(data: TrialData, trial: Trials, dose: int) -> Moment:
    design = data.design
    seen = design.as_seen(trial)
    next_dose = design.view.narrow_doses(np.array([dose])) if dose >= 0 else seen.current
    return Moment(design.method, seen, next_dose)


def _holding(rule: OwnPauses, moment: Moment) -> Reviewed:
    held = (rule.rules[at].when for at, holds in rule.holding(moment).items() if holds[0])
    return {each.key: dict(_counts(each, moment)) for each in held}


def _surely_reviewed(data: TrialData, roster: Roster, rule: OwnPauses, entry: LogEntry) -> Reviewed:
    """What a decision must have seen, if it was recorded without the counts."""
    seats = (entry.size or data.design.plan.cohort_size) if entry.dose else 0
    leading = np.cumsum([each.evaluable and not each.backfill for each in roster.named])
    log = data.study.trial.log
    changed = {each.patient for each in log[log.index(entry) + 1 :]}
    earlier = roster.named[: int((leading <= (entry.until or 0) - seats).sum())]
    then = Roster(
        roster.study, PatientList(tuple(each for each in earlier if each.name not in changed))
    )
    counts = (
        (entry.dlts, sum(each.dlt for each in then.rows)),
        (entry.deaths, len(deaths_among(then.named))),
    )
    if any(recorded is not None and now > recorded for recorded, now in counts):
        return {}
    data = replace(data, rows=then.rows, uncounted=then.uncounted)
    return _holding(rule, _moment(data, data.trial, NO_DOSE))


def pauses_in(data: TrialData, roster: Roster, trial: Trials, step: Step) -> Pauses | None:
    """`trial` has the patients of both stages. `None` for a design with no such rule."""
    if (rule := data.design.rule(OwnPauses)) is None:
        return None
    moment = _moment(data, trial, step.dose)
    holding, reviewed = _holding(rule, moment), Reviewed()
    # To close a cohort, or to go on waiting, is no decision to go on.
    decisions = [
        each for each in decisions_in(data.study) if action_of(each) not in ("close", "wait")
    ]
    for entry in decisions if holding else ():
        seen = _surely_reviewed(data, roster, rule, entry) if entry.pauses is None else entry.pauses
        for key, counts in seen.items():
            reviewed[key] = reviewed.get(key, {}) | counts

    def is_new(key: str) -> bool:
        if key not in reviewed:
            return True
        return any(count > reviewed[key].get(name, 0) for name, count in holding[key].items())

    found = [
        at for at, each in rule.rules.items() if each.when.key in holding and is_new(each.when.key)
    ]
    if step.decision.stop[0] or not found:
        return Pauses(holding)
    return Pauses(holding, tuple(found), rule.why(moment, found))


def paused(data: TrialData, step: Step, pauses: Pauses | None) -> Step:
    if pauses is None or not pauses.positions:
        return step
    after = f"Once it has recorded a decision, the design would {in_words(data.design, step)}."
    return Step(
        giving(step.decision, NO_DOSE, 0),
        sentences(pauses.why, "Enrol nobody yet.", not step.decided and not step.is_idle and after),
        step.cohort,
        is_paused=True,
        is_after_escalation=step.is_after_escalation,
    )
