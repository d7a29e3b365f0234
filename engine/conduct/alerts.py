"""A second opinion on a dose, which no design can switch off and which changes no dose."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats
from engine.common.wording import counted, percent
from engine.conduct.patient_checks import PatientChecks
from engine.conduct.roster import Roster
from engine.conduct.step import Step
from engine.conduct.team import Team
from engine.conduct.trial_data import TrialData
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import only
from engine.designs.core.phrases import outcomes_at
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.open_cohort import leaves_for_toxicity
from engine.designs.rules.parts.net_words import chance_of_excess, in_another_arm

HIGH_ESTIMATE = 0.15
"""How far above the target a design's own estimate may be before it is remarked on."""

ALERT_NAMES = {
    "toxic_dose": "a dose that looks too toxic",
    "other_arm": "a dose that looks too toxic in another arm",
    "gate": "a dose that the arm's gate does not permit",
    "up_after_dlts": "a rise after DLTs",
    "skips": "a skipped dose",
    "thin_evidence": "a rise on little follow-up",
    "estimate_high": "an estimate well above the target",
    "selects_untried": "a selected dose that nobody has had",
    "late_dlts": "a dose that looks too toxic in later cycles",
    "step_up_dlt": "a DLT during the step-up doses",
    "rise_in_doubt": "a patient's rise to a dose that looks toxic",
    "death": "a death",
    "dlt_left_out": "a DLT that is not counted",
    "toxic_subgroup": "a dose that looks too toxic for a subgroup",
    "toxic_alone": "a drug that looks toxic alone",
    "unconfirmed_list": "columns that are not confirmed",
    "above_closed": "a dose above a closed one",
    "overexposed": "a dose with too much exposure",
    "earlier_conflict": "more DLTs than in the earlier trials",
    "mixed_doses": "a second stage at several doses",
    "review": "a cohort to review",
    "pause": "a rule that pauses enrolment",
    "stuck": "a design that cannot rise",
    "decision_unsafe": "an agreed cohort not to fill",
    "new_dlt": "a DLT since the decision",
    "record_edited": "a record changed outside Dosecraft",
}


@dataclass(frozen=True)
class Alert:
    code: str
    text: str


def _is_high(design: Design, rates: Floats) -> Flags:
    return rates > design.plan.target + HIGH_ESTIMATE + SLACK


def _is_seen_high(design: Design, trials: Trials) -> Flags:
    return _is_high(design, trials.observed_rates()) & (trials.dlts >= 2)


def _is_high_either_way(design: Design, trials: Trials, toxicity: Floats) -> Flags:
    return _is_high(design, toxicity) | _is_seen_high(design, trials)


def _late_faults(design: Design, trials: Trials) -> dict[str, Flags]:
    if trials.later is None:
        return {}
    return {"late_dlts": design.checks.at_or_above(design.checks.toxic_with_late_dlts(trials))}


def faults_of_doses(design: Design, trials: Trials, toxicity: Floats) -> dict[str, Flags]:
    """The doses that would raise each alert if they came next, as [trial, dose]."""
    is_high = _is_high_either_way(design, trials, toxicity)
    return design.checks.by_code(trials) | _late_faults(design, trials) | {"estimate_high": is_high}


def faults_of_selections(
    design: Design, trials: Trials, toxicity: Floats, has_ended: Flags
) -> dict[str, Flags]:
    """The doses that would raise each alert if they were selected, as [trial, dose]."""
    checks, is_high = design.checks, _is_high_either_way(design, trials, toxicity)
    return {
        "toxic_dose": checks.closed(trials),
        **({"other_arm": checks.warned(trials.others)} if trials.others else {}),
        **_late_faults(design, trials),
        "estimate_high": is_high | checks.above(checks.two_of_two(trials)),
        "selects_untried": ~checks.matched(trials) & has_ended[:, None],
    }


def offered(decisions: Decisions, doses: int) -> Flags:
    """The next dose or, where that depends on the patient, each that it could be."""
    given = only(np.maximum(decisions.next_dose, NO_DOSE), doses)
    if decisions.candidates is None:
        return given
    return given | decisions.candidates & (decisions.next_dose < NO_DOSE)[:, None]


class SecondOpinion:
    """The alerts on the doses of one trial, as it stands."""

    def __init__(
        self, design: Design, trial: Trials, toxicity: Floats, unsafe: Flags, roster: Roster
    ) -> None:
        """`unsafe` has the doses that the design itself finds too toxic."""
        self._design, self._trial, self._toxicity, self._unsafe = design, trial, toxicity, unsafe
        self._faults = faults_of_doses(design, trial, toxicity[None])
        self._patients = PatientChecks(design, roster)

    def against(self, dose: int) -> list[Alert]:
        """The alerts that a dose would raise if it came next."""
        design, faults = self._design, self._faults
        texts = {code: self._text(code, dose) for code, doses in faults.items() if doses[0, dose]}
        if (passed := self._unsafe & design.order.below[dose]).any() and "toxic_dose" not in texts:
            texts["above_closed"] = (
                f"{design.label(dose)} is above {design.label(passed.argmax())}, which the design "
                "itself has closed as too toxic."
            )
        if not texts.keys() & {"toxic_dose", "up_after_dlts"}:
            texts["toxic_alone"] = self._toxic_alone(dose)
        if design.gate and design.gate.forbidden(self._trial)[0, dose]:
            texts["gate"] = design.gate.why_not(self._trial, dose)
        texts["overexposed"] = design.text.objection_to(self._trial, dose)
        texts["toxic_subgroup"] = self._patients.toxic_subgroup(dose)
        texts["death"] = self._patients.death(dose)
        return [Alert(code, text) for code, text in texts.items() if text]

    def on(
        self, next_doses: Flags, selected: Flags, *, has_ended: bool, lead: str = ""
    ) -> list[Alert]:
        """One alert of each kind. `lead` says who selected, if it was not the design."""
        alerts = [
            each for dose in np.flatnonzero(next_doses).tolist() for each in self.against(dose)
        ]
        design, ending = self._design, np.array([has_ended])
        faults = faults_of_selections(design, self._trial, self._toxicity[None], ending)
        selects = "The design selects"
        if not has_ended:
            selects = "If the trial ended now, the design would select"
        for dose in np.flatnonzero(selected).tolist():
            texts = {code: self._text(code, dose) for code, each in faults.items() if each[0, dose]}
            texts["death"] = self._patients.death(dose)
            first = f"{lead or selects} {design.label(dose)}."
            alerts += [Alert(code, f"{first} {text}") for code, text in texts.items() if text]
        return one_of_each(alerts)

    def _toxic_alone(self, dose: int) -> str:
        design, checks = self._design, self._design.checks
        groups = checks.looks_toxic(self._trial)
        groups[:, : design.doses] = False
        if not checks.above(groups)[0, dose]:
            return ""
        seen = outcomes_at(design.plan.grid, self._trial, checks.first_below(groups, dose))
        return f"{seen}, and {design.label(dose)} has at least as much of that drug."

    def _text(self, code: str, dose: int) -> str:
        design, trial, checks = self._design, self._trial, self._design.checks
        name = design.label(dose)
        if code == "toxic_dose":
            toxic = checks.first_at_or_below(checks.toxic(trial), dose)
            return (
                f"{name} looks too toxic: {outcomes_at(design.plan.grid, trial, toxic)}, so the "
                "chance that its rate is above the target is "
                f"{'at least ' if toxic != dose else ''}{chance_of_excess(checks, trial, toxic)}."
            )
        if code == "late_dlts":
            toxic = checks.first_at_or_below(checks.toxic_with_late_dlts(trial), dose)
            whole, late = trial.over_all_cycles(), trial.over_all_cycles().dlts - trial.dlts
            unheeded = f" {design.name} counts only first cycles." * (not design.needs.later_cycles)
            return (
                f"{name} looks too toxic once late DLTs count: "
                f"{outcomes_at(design.plan.grid, whole, toxic)}, {late[0, toxic]} of them after "
                "the first cycle. So the chance that its rate over the cycles is above the target "
                f"is {'at least ' * (toxic != dose)}{chance_of_excess(checks, whole, toxic)}."
                + unheeded
            )
        if code == "other_arm":
            return in_another_arm(checks, design.plan.grid, trial, dose)
        if code == "up_after_dlts":
            seen = outcomes_at(
                design.plan.grid, trial, checks.first_below(checks.looks_toxic(trial), dose)
            )
            if checks.rises(trial)[0, dose]:
                return f"{name} is a rise, although {seen}."
            return f"Nobody has had {name}, and below it {seen}."
        if code == "skips":
            return f"{name} skips a dose: nobody has had it, nor a dose just below it."
        if code == "thin_evidence":
            return (
                f"{name} is a rise, although nobody at {design.label(trial.current[0])} has been "
                f"watched for {counted(checks.window / 2, 'day')}, which is half of the DLT "
                "window."
            )
        if code == "selects_untried":
            return "No evaluable patient has had as much."
        return self._high_estimate(dose)

    def _high_estimate(self, dose: int) -> str:
        design, trial, checks = self._design, self._trial, self._design.checks
        name, excess = design.label(dose), f"well above the target of {percent(design.plan.target)}"
        if _is_high(design, self._toxicity)[dose]:
            # A design that aims at a score has no estimate of the DLT rate but the one observed.
            claim = (
                f"The DLT rate seen at {name} is"
                if design.text.sought_score
                else f"The design itself puts the DLT rate of {name}{design.text.over_cycles} at"
            )
            return f"{claim} {percent(self._toxicity[dose], 0)}, {excess}."
        if _is_seen_high(design, trial)[0, dose]:
            return f"{outcomes_at(design.plan.grid, trial, dose)}, which is {excess}."
        lower = checks.first_below(checks.two_of_two(trial), dose)
        return f"Below it, {outcomes_at(design.plan.grid, trial, lower)}."


def one_of_each(alerts: Iterable[Alert]) -> list[Alert]:
    firsts: dict[str, Alert] = {}
    for each in alerts:
        firsts.setdefault(each.code, each)
    return list(firsts.values())


def about_the_cohort(data: TrialData, step: Step) -> Iterator[Alert]:
    """What the team should look at before anyone else joins this cohort."""
    trial, entry = data.trial, step.decided
    if step.set_aside is not None:
        text = (
            f"Do not fill the cohort that the team agreed on {step.set_aside.dated}: the "
            "DLTs so far rule out its dose, however its other patients fare. Decide again."
        )
        gate, agreed = data.design.gate, Team.of(data).cohort
        if gate and agreed and gate.forbidden(trial)[0, agreed.dose]:
            lead = f"Do not fill the cohort that the team agreed on {step.set_aside.dated}."
            text = f"{lead} {gate.why_not(trial, agreed.dose)} Decide again."
        yield Alert("decision_unsafe", text)
    if entry is not None and step.fills and entry.dlts is not None:
        own = step.cohort.rows_in(data)
        if (late := trial.dlts.sum() - trial.history.dlt[0, own].sum() - entry.dlts) > 0:
            text = (
                f"Since the team decided, {counted(late, 'DLT')} came in from outside this "
                "cohort. Check that the decision still stands."
            )
            yield Alert("new_dlt", text)
    if not step.decision.stop[0] and step.cohort.dose != NO_DOSE and (text := _review(data, step)):
        yield Alert("review", text)


def _review(data: TrialData, step: Step) -> str:
    design, known = data.design, data.known_alone()
    is_open = step.fills or step.is_idle
    # Going down on hoped-for outcomes can still give a dose that the known ones have closed.
    if not known.dlts.any() or not (is_open or step.cohort.seats):
        return ""
    proposed, ending = design.propose(known), " Review this before anyone else is treated."
    if proposed.stop[0] == Stop.TOO_TOXIC:
        return f"The known outcomes alone would stop the {data.study.noun} for toxicity.{ending}"
    dose = step.dose if step.dose >= 0 else step.cohort.dose
    if proposed.too_toxic[0, dose]:
        return f"The known outcomes alone would close {design.label(dose)}.{ending}"
    lower = proposed.next_dose[0]
    falls = is_open and lower >= 0 and leaves_for_toxicity(design, known, proposed)[0]
    if falls and design.order.below[dose, lower]:
        return f"The known outcomes alone would go down to {design.label(lower)}.{ending}"
    return ""
