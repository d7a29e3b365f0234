"""A second opinion on a dose, which no design can switch off and which changes no dose."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats
from engine.common.wording import counted, percent
from engine.conduct.best_case import leaves_for_toxicity
from engine.conduct.course import Course
from engine.conduct.patient_checks import PatientChecks
from engine.conduct.roster import Roster
from engine.conduct.step import Step
from engine.designs.contract.design import Design
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import only
from engine.designs.core.trials import Trials
from engine.designs.rules.net_words import chance_of_excess

HIGH_ESTIMATE = 0.15
"""How far above the target a design's own estimate may be before it is remarked on."""

ALERT_NAMES = {
    "toxic_dose": "a dose that looks too toxic",
    "up_after_dlts": "a rise after DLTs",
    "skips": "a skipped dose",
    "thin_evidence": "a rise on little follow-up",
    "estimate_high": "an estimate well above the target",
    "selects_untried": "a selected dose that nobody has had",
    "death": "a death",
    "dlt_left_out": "a DLT that is not counted",
    "toxic_subgroup": "a dose that looks too toxic for a subgroup",
    "toxic_alone": "a drug that looks toxic alone",
    "unconfirmed_list": "columns that are not confirmed",
    "above_closed": "a dose above a closed one",
    "overexposed": "a dose with too much exposure",
    "earlier_conflict": "more DLTs than in the earlier trials",
    "review": "a cohort to review",
    "stuck": "a design that cannot rise",
    "decision_unsafe": "an agreed cohort not to fill",
    "new_dlt": "a DLT since the decision",
    "record_edited": "a record changed outside Dosecraft",
}


@dataclass(frozen=True)
class Alert:
    code: str
    text: str


def _is_high(rule: Design[Any], rates: Floats) -> Flags:
    return rates > rule.plan.target + HIGH_ESTIMATE + SLACK


def _is_seen_high(rule: Design[Any], trials: Trials) -> Flags:
    return _is_high(rule, trials.observed_rates()) & (trials.dlts >= 2)


def _is_high_either_way(rule: Design[Any], trials: Trials, toxicity: Floats) -> Flags:
    return _is_high(rule, toxicity) | _is_seen_high(rule, trials)


def faults_of_doses(rule: Design[Any], trials: Trials, toxicity: Floats) -> dict[str, Flags]:
    """By code, the doses that would raise an alert if they came next, as [trial, dose]."""
    is_high = _is_high_either_way(rule, trials, toxicity)
    return rule.hazards.by_code(trials) | {"estimate_high": is_high}


def faults_of_selections(
    rule: Design[Any], trials: Trials, toxicity: Floats, has_ended: Flags
) -> dict[str, Flags]:
    """By code, the doses that would raise an alert if they were selected, as [trial, dose]."""
    hazards, is_high = rule.hazards, _is_high_either_way(rule, trials, toxicity)
    return {
        "toxic_dose": hazards.closed(trials),
        "estimate_high": is_high | hazards.above(hazards.two_of_two(trials)),
        "selects_untried": ~hazards.matched(trials) & has_ended[:, None],
    }


def offered(decisions: Decisions, doses: int) -> Flags:
    """The next dose or, where that depends on the patient, each that it could be."""
    given = only(np.maximum(decisions.next_dose, NO_DOSE), doses)
    if decisions.candidates is None:
        return given
    return given | decisions.candidates & (decisions.next_dose < NO_DOSE)[:, None]


class SecondOpinion:
    """On the doses of one trial, as it stands."""

    def __init__(
        self, rule: Design[Any], trial: Trials, toxicity: Floats, unsafe: Flags, roster: Roster
    ) -> None:
        """`unsafe` has the doses that the design itself finds too toxic."""
        self._rule, self._trial, self._toxicity, self._unsafe = rule, trial, toxicity, unsafe
        self._faults = faults_of_doses(rule, trial, toxicity[None])
        self._patients = PatientChecks(rule, roster)

    def against(self, dose: int) -> list[Alert]:
        """The alerts that a dose would raise if it came next."""
        rule, faults = self._rule, self._faults
        texts = {code: self._text(code, dose) for code, doses in faults.items() if doses[0, dose]}
        if (passed := self._unsafe & rule.order.below[dose]).any() and "toxic_dose" not in texts:
            texts["above_closed"] = (
                f"{rule.label(dose)} is above {rule.label(passed.argmax())}, which the design "
                "itself has closed as too toxic."
            )
        if not texts.keys() & {"toxic_dose", "up_after_dlts"}:
            texts["toxic_alone"] = self._toxic_alone(dose)
        texts["overexposed"] = rule.objection_to(self._trial, dose)
        texts["toxic_subgroup"] = self._patients.toxic_subgroup(dose)
        texts["death"] = self._patients.death(dose)
        return [Alert(code, text) for code, text in texts.items() if text]

    def on(self, next_doses: Flags, selected: Flags, *, has_ended: bool) -> list[Alert]:
        """One alert of each kind."""
        alerts = [
            each for dose in np.flatnonzero(next_doses).tolist() for each in self.against(dose)
        ]
        rule, ending = self._rule, np.array([has_ended])
        faults = faults_of_selections(rule, self._trial, self._toxicity[None], ending)
        selects = "The design selects"
        if not has_ended:
            selects = "If the trial ended now, the design would select"
        for dose in np.flatnonzero(selected).tolist():
            texts = {code: self._text(code, dose) for code, each in faults.items() if each[0, dose]}
            texts["death"] = self._patients.death(dose)
            lead = f"{selects} {rule.label(dose)}."
            alerts += [Alert(code, f"{lead} {text}") for code, text in texts.items() if text]
        return one_of_each(alerts)

    def _toxic_alone(self, dose: int) -> str:
        rule, hazards = self._rule, self._rule.hazards
        groups = hazards.looks_toxic(self._trial)
        groups[:, : rule.doses] = False
        if not hazards.above(groups)[0, dose]:
            return ""
        seen = rule.outcomes_at(self._trial, hazards.first_below(groups, dose))
        return f"{seen}, and {rule.label(dose)} has at least as much of that drug."

    def _text(self, code: str, dose: int) -> str:
        rule, trial, hazards = self._rule, self._trial, self._rule.hazards
        name = rule.label(dose)
        if code == "toxic_dose":
            toxic = hazards.first_at_or_below(hazards.toxic(trial), dose)
            return (
                f"{name} looks too toxic: {rule.outcomes_at(trial, toxic)}, so the chance that "
                f"its rate is above the target is {'at least ' * bool(toxic != dose)}"
                f"{chance_of_excess(hazards, trial, toxic)}."
            )
        if code == "up_after_dlts":
            seen = rule.outcomes_at(trial, hazards.first_below(hazards.looks_toxic(trial), dose))
            if hazards.rises(trial)[0, dose]:
                return f"{name} is a rise, although {seen}."
            return f"Nobody has had {name}, and below it {seen}."
        if code == "skips":
            return f"{name} skips a dose: nobody has had it, nor a dose just below it."
        if code == "thin_evidence":
            return (
                f"{name} is a rise, although nobody at {rule.label(trial.current[0])} has been "
                f"watched for {counted(hazards.window / 2, 'day')}, which is half of the DLT "
                "window."
            )
        if code == "selects_untried":
            return "No evaluable patient has had as much."
        return self._high_estimate(dose)

    def _high_estimate(self, dose: int) -> str:
        rule, trial, hazards = self._rule, self._trial, self._rule.hazards
        name, excess = rule.label(dose), f"well above the target of {percent(rule.plan.target)}"
        if _is_high(rule, self._toxicity)[dose]:
            # A design that aims at a score has no estimate of the DLT rate but the one observed.
            claim = (
                f"The DLT rate seen at {name} is"
                if rule.sought_score
                else f"The design itself puts the DLT rate of {name} at"
            )
            return f"{claim} {percent(self._toxicity[dose], 0)}, {excess}."
        if _is_seen_high(rule, trial)[0, dose]:
            return f"{rule.outcomes_at(trial, dose)}, which is {excess}."
        lower = hazards.first_below(hazards.two_of_two(trial), dose)
        return f"Below it, {rule.outcomes_at(trial, lower)}."


def one_of_each(alerts: Iterable[Alert]) -> list[Alert]:
    firsts: dict[str, Alert] = {}
    for each in alerts:
        firsts.setdefault(each.code, each)
    return list(firsts.values())


def about_the_cohort(course: Course, step: Step) -> Iterator[Alert]:
    """What the team should look at before anyone else joins this cohort."""
    trial, entry = course.trial, step.decided
    if step.set_aside is not None:
        text = (
            f"Do not fill the cohort that the team agreed on {step.set_aside.time[:10]}: the "
            "DLTs so far rule out its dose, however its other patients fare. Decide again."
        )
        yield Alert("decision_unsafe", text)
    if entry is not None and step.fills and entry.dlts is not None:
        own = step.cohort.rows_in(course)
        if (late := trial.dlts.sum() - trial.history.dlt[0, own].sum() - entry.dlts) > 0:
            text = (
                f"Since the team decided, {counted(late, 'DLT')} came in from outside this "
                "cohort. Check that the decision still stands."
            )
            yield Alert("new_dlt", text)
    if (
        not step.decision.stop[0]
        and step.cohort.dose != NO_DOSE
        and (text := _review(course, step))
    ):
        yield Alert("review", text)


def _review(course: Course, step: Step) -> str:
    rule, known = course.rule, course.known_alone()
    is_open = step.fills or step.is_idle
    # Going down on hoped-for outcomes can still give a dose that the known ones have closed.
    if not known.dlts.any() or not (is_open or step.cohort.seats):
        return ""
    proposed, ending = rule.propose(known), " Review this before anyone else is treated."
    if proposed.stop[0] == Stop.TOO_TOXIC:
        return f"The known outcomes alone would stop the trial for toxicity.{ending}"
    dose = step.dose if step.dose >= 0 else step.cohort.dose
    if proposed.too_toxic[0, dose]:
        return f"The known outcomes alone would close {rule.label(dose)}.{ending}"
    lower = proposed.next_dose[0]
    falls = is_open and lower >= 0 and leaves_for_toxicity(rule, known, proposed)[0]
    if falls and rule.order.below[dose, lower]:
        return f"The known outcomes alone would go down to {rule.label(lower)}.{ending}"
    return ""
