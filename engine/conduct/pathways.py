"""What a design would do for each outcome of the next few cohorts."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.cancelling import Cancelled, CancelledError, never
from engine.common.problems import InputError, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, uncapitalised
from engine.conduct.advice import Consultation, consult, trial_design
from engine.conduct.alerts import ALERT_NAMES, Alert, SecondOpinion, offered
from engine.conduct.arms import consult_arms
from engine.conduct.as_trial import trial_of
from engine.conduct.cohort import Cohort
from engine.conduct.next_step import next_steps
from engine.conduct.pauses import paused, pauses_in
from engine.conduct.roster import Roster
from engine.conduct.step import Step, dose_patient
from engine.conduct.team import Team
from engine.conduct.treated import in_force, treated
from engine.conduct.trial_data import TrialData
from engine.conduct.trial_status import conclusion_after
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.outcomes import GRADED, LESSER_EVENT, SEVERE_DLT, Outcome
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.reasons import selected_in_words, stop_in_words
from engine.designs.rules.titration import Titration
from engine.patients.real import Patient, PatientList
from engine.study.arms import no_such_arm, position_of
from engine.study.doses import PrintedLevel
from engine.study.grades import FATAL, MODERATE, SEVERE
from engine.study.model import Study

MOST_COHORTS = 3
_MOST_BRANCHES = 1_000
_BATCH = 32
_UNPRINTED = ("patients", "move", "members")
PAUSE = "Pause, until the team has reviewed the trial"
Result = tuple[Outcome, bool | None]
"""One patient's toxic outcome, and their response."""


@dataclass
class Branch:
    outcome: str
    patients: tuple[Patient, ...]
    """The whole list that leads here."""
    step: str = ""
    next_dose: PrintedLevel | None = None
    next_cohort_size: int = 0
    stop: bool = False
    wait: bool = False
    selected_dose: PrintedLevel | None = None
    """Given only where the trial stops."""
    move: int = 0
    """1 for up, -1 for down."""
    members: int = 0
    """The patients in the cohort that leads here."""
    branches: list["Branch"] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)

    @property
    def flagged_step(self) -> str:
        """The step, with any alerts before it, by their short names."""
        names = (ALERT_NAMES[each.code] for each in self.alerts)
        return f"Alert: {listed(dict.fromkeys(names))}. {self.step}" if self.alerts else self.step

    def to_json(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key not in _UNPRINTED}
        return own | {
            "alerts": list(map(asdict, self.alerts)),
            "branches": [each.to_json() for each in self.branches],
        }

    def routes(self) -> Iterator[list["Branch"]]:
        if not self.branches:
            yield [self]
        for each in self.branches:
            yield from ([self, *route] for route in each.routes())


@dataclass(frozen=True)
class Pathways:
    design: str
    root: Branch
    warnings: list[str]
    first_cohort: int = 1
    """The number in the trial of the cohort that the first branches are about."""

    def to_json(self) -> dict[str, Any]:
        heading = {"design": self.design, "first_cohort": self.first_cohort}
        return heading | self.root.to_json() | {"warnings": self.warnings}

    def table(self, *, repeats: bool = True, is_brief: bool = False) -> Table:
        """A row for each route. Without `repeats`, what it shares with the row above is blank.

        A brief table says that a step has an alert, but not which.
        """
        routes = [route[1:] for route in self.root.routes()]
        depth, rows = max(map(len, routes)), []
        for above, route in zip([[], *routes], routes, strict=False):
            texts = [
                text if repeats or not any(each is other for other in above) else ""
                for each in route
                for text in (
                    each.outcome,
                    each.step + (" (alert)" if each.alerts else "")
                    if is_brief
                    else each.flagged_step,
                )
            ]
            rows.append([Cell(text) for text in (*texts, *[""] * (2 * depth - len(texts)))])
        return Table(
            [
                Cell(text)
                for at in range(depth)
                for text in (f"If cohort {at + self.first_cohort} has", "Then")
            ],
            rows,
        )


def pathways(
    study: Study,
    patients: PatientList | Sequence[Patient] = (),
    *,
    design: str | None = None,
    cohorts: int = 2,
    next_patient: Mapping[str, str] | None = None,
    cancelled: Cancelled = never,
    close_cohort: bool = False,
    arm: str | None = None,
) -> Pathways:
    """Each branch is what `advise` gives on that history, with every outcome complete.

    The first cohort is the open one, with its pending patients and its empty seats. With no
    patients the tree begins at the start, whatever the team has decided since. Future patients
    are all taken to be like `next_patient`, or else to have each characteristic's first level.
    In a study with arms, `arm` names the one to follow. The others stay as they are today.
    """
    if not 1 <= cohorts <= MOST_COHORTS:
        raise refusal(f"Look from 1 to {MOST_COHORTS} cohorts ahead.", "cohorts")
    if study.arms or arm:
        names = [each.name for each in study.arms]
        if (position := position_of(arm or "", names)) is None:
            raise refusal(no_such_arm(arm or "", names) if names else "The study has none.", "arm")
        study, patients = consult_arms(study, patients, design).trials[position]
    study, patients = treated(study, patients)
    built = trial_design(study, design)
    roster = Roster.of(study, patients, built)
    if not roster.rows and study.trial.patients:
        study = study.without_records()
    traits = usual_traits(built, next_patient or {})
    today = consult(study, patients, built.name, traits, close_cohort=close_cohort)
    found = pathways_from(today, cohorts, traits, cancelled)
    _renumber(study, found.root)
    return replace(found, warnings=roster.warnings() + found.warnings)


def _renumber(study: Study, branch: Branch) -> None:
    """Give each level as the protocol in force numbers it."""
    if study.removed_doses:
        levels = {key: getattr(branch, key) for key in ("next_dose", "selected_dose")}
        vars(branch).update(in_force(study, levels, ()))
        for each in branch.branches:
            _renumber(study, each)


def usual_traits(design: Design, next_patient: Mapping[str, str]) -> dict[str, str]:
    """The levels of `next_patient`, and the first level of each other characteristic in use."""
    given = {name.strip().casefold() for name in next_patient}
    return {
        each.name: each.levels[0]
        for each in design.plan.covariates
        if design.needs.covariates and each.name.strip().casefold() not in given
    } | dict(next_patient)


def pathways_from(
    today: Consultation, cohorts: int, next_patient: Mapping[str, str], cancelled: Cancelled = never
) -> Pathways:
    design, rows, warnings = today.data.design, today.data.rows, []
    traits = usual_traits(design, next_patient)
    if design.needs.covariates and traits:
        warnings.append(
            "Future patients are taken to have "
            f"{listed(f'{name}: {level}' for name, level in traits.items())}."
        )
    if design.needs.exposure and not (design.doses_by_subgroup or design.fills_own_cohorts):
        warnings.append(
            "Future patients are taken to have no AUC. Their real AUCs could change the dose."
        )
    if any(
        each.grade == FATAL for rule in design.settings.own_rules for each in rule.counts("events")
    ):
        warnings.append("The branches suppose that no further patient dies.")
    if design.settings.counts_responses and not design.needs.response:
        warnings.append("The branches suppose that no further patient responds.")
    if design.heeds_other_arms:
        warnings.append("The branches suppose that the other arms stay as they are today.")
    if design.settings.cohort_up_to:
        warnings.append("Each future cohort is taken to have the fewest patients that it may.")
    root = Branch("Today" if rows else "The start", tuple(rows))
    data, step, advice = today.data, today.step, today.advice
    _fill_in(data, root, step.decision.take(np.zeros(1, np.intp)), today.status.conclusion, traits)
    root.alerts = advice.alerts
    if step.is_after_escalation:
        root.step, note = advice.reason, "Pathways cover escalation, which is over."
        return Pathways(design.name, root, [note])
    if step.decided:
        root.step = f"The team decided: {uncapitalised(root.step)}"
    is_under_way = step.fills or (advice.wait and not step.decided)
    members = step.cohort.rows_in(data) if is_under_way else ()
    so_far = [rows[at].dlt for at in members if data.trial.known()[0, at]]
    if step.is_paused:
        root.step = PAUSE
    tips, total = [root] * ((not step.decided or step.fills) and not step.is_paused), 0
    for depth in range(cohorts):
        plans = [
            (tip, *_open_patients(data, tip, traits))
            for tip in tips
            if tip.next_dose or (tip.wait and tip.step != PAUSE)
        ]
        plans = [plan for plan in plans if plan[2]]
        total += sum(
            math.prod(
                math.comb(len(places) + len(options) - 1, len(places))
                for (_, _, options), places in groups.items()
            )
            for _, _, groups in plans
        )
        if total > _MOST_BRANCHES:
            warnings.append(
                f"Looking {counted(depth + 1, 'cohort')} ahead would take {total:,} branches, so "
                "the tree ends sooner."
            )
            break
        for tip, everyone, groups in plans:
            tip.branches = list(_branches(design, everyone, groups, so_far * (depth == 0)))
            joined = len(members) * (depth == 0)
            for each in tip.branches:
                each.members = joined + tip.next_cohort_size
        tips = [each for tip, *_ in plans for each in tip.branches]
        # Outcomes that were waited for can change where the last cohort began, and so its seats.
        are_whole = depth > 0 or today.closes_cohort or not (data.must_wait or advice.wait)
        _decide(today, tips, traits, cancelled, are_whole=are_whole)
    return Pathways(design.name, root, warnings, len(today.past_cohorts) + (not len(members)))


Groups = dict[tuple[Any, Any, tuple[Result, ...]], list[int]]
"""The places of patients who are alike, by level, traits and possible outcomes."""


def _open_patients(
    today: TrialData, tip: Branch, traits: Mapping[str, str]
) -> tuple[list[Patient], Groups]:
    design = today.design
    has_more = design.needs.grades or design.needs.exposure
    so_far = trial_of(today.study, tip.patients) if has_more else today.trial
    kinds = _outcomes_ahead(design, design.view.narrow(so_far))
    level: Any = tuple(tip.next_dose) if isinstance(tip.next_dose, list) else tip.next_dose
    everyone = [
        *tip.patients,
        *[Patient(level=level, dlt=False, followup=0, covariates=traits)] * tip.next_cohort_size,
    ]
    timing, groups = design.plan.timing, Groups()
    for place, patient in enumerate(everyone):
        if patient.left:
            continue
        days = patient.days(design.needs.response)
        outcomes = _still_possible(kinds, patient, not patient.dlt and days < timing.dlt_window)
        may_respond = patient.response is None or (
            design.needs.pending and not patient.response and days < timing.response_window
        )
        responses = (False, True) if design.needs.response and may_respond else (patient.response,)
        if len(options := tuple(product(outcomes, responses))) > 1:
            kind = tuple(patient.covariates.items()) * design.needs.covariates
            groups.setdefault((patient.level, kind, options), []).append(place)
    return [
        each if each.left else replace(each, followup=None, watched=None) for each in everyone
    ], groups


def _outcomes_ahead(design: Design, trial: Trials) -> Sequence[Outcome]:
    """The method's kinds of outcome, told apart further by any grades that only a rule reads."""
    kinds = design.text.outcomes_ahead(trial)
    if not design.needs.grades:
        return kinds
    read = {each.grade for rule in design.settings.own_rules for each in rule.counts("events")}
    singles = design.rule(Titration)
    lesser = MODERATE in read or (
        singles and singles.traits and singles.is_under_way(trial, True)[0]
    )
    kinds = tuple(
        replace(each, grade=GRADED[each.dlt].grade) if each.grade is None else each
        for each in kinds
    )
    more = (*[LESSER_EVENT] * bool(lesser), *[SEVERE_DLT] * (SEVERE in read))
    known = {(each.dlt, each.grade) for each in kinds}
    added = (
        replace(each, auc=kinds[0].auc) for each in more if (each.dlt, each.grade) not in known
    )
    return sorted((*kinds, *added), key=lambda each: each.dlt)


def _still_possible(kinds: Sequence[Outcome], patient: Patient, is_pending: bool) -> list[Outcome]:
    """A grade can only get worse, and an AUC that is known stays as it is."""
    if patient.auc is not None:
        kinds = [
            replace(each, auc=None)
            for each in kinds
            if each.auc is None or each.auc == kinds[0].auc
        ]
    if is_pending:
        is_graded = (patient.grade or 0) >= MODERATE and any(
            (each.grade or 0) == MODERATE for each in kinds
        )
        return [each for each in kinds if each.dlt or not is_graded or each.grade == MODERATE]
    by_auc = {each.auc: each for each in reversed(kinds) if each.auc and not each.dlt}
    if patient.dlt or not by_auc:
        return [Outcome(patient.dlt)]
    return [replace(by_auc[auc], grade=None) for auc in sorted(by_auc, key=float)]


def _with(patient: Patient, outcome: Outcome, response: bool | None) -> Patient:
    grade = patient.grade if outcome.grade is None else max(outcome.grade, patient.grade or 0)
    return replace(
        patient, dlt=outcome.dlt, response=response, grade=grade, auc=patient.auc or outcome.auc
    )


def _branches(
    design: Design, everyone: list[Patient], groups: Groups, so_far: Sequence[bool]
) -> Iterator[Branch]:
    """`so_far` has the outcomes that the cohort has had already."""
    choices = (
        combinations_with_replacement(options, len(places))
        for (_, _, options), places in groups.items()
    )
    for chosen in product(*choices):
        patients, words = list(everyone), []
        for ((level, kind, _), places), outcomes in zip(groups.items(), chosen, strict=True):
            for place, result in zip(places, outcomes, strict=True):
                patients[place] = _with(patients[place], *result)
            who = "".join(f", {name}: {each}" for name, each in kind)
            where = (
                f" at {design.label(design.plan.grid.index(level))}{who}" if len(groups) > 1 else ""
            )
            words.append(_outcomes_in_words(outcomes, design.needs.response) + where)
        outcome = "; ".join(words)
        if any(so_far) and len(groups) == 1 and not design.needs.response:
            more, size = sum(each.dlt for each, _ in chosen[0]), len(so_far) + len(chosen[0])
            total = f"{counted(sum(so_far) + more, 'DLT')} in {size}"
            outcome = f"{total} ({more or 'none'} new){_further_in_words(chosen[0])}"
        elif any(so_far):
            outcome = f"The {counted(sum(so_far), 'DLT')} so far, and then: {outcome}"
        yield Branch(outcome, tuple(patients))


def _further_in_words(results: Sequence[Result]) -> str:
    counts = Counter(outcome.words for outcome, _ in results if outcome.words)
    return "".join(
        f", {f'{count} ' if len(results) > 1 else ''}with {words}"
        for words, count in counts.items()
    )


def _outcomes_in_words(results: Sequence[Result], uses_response: bool) -> str:
    pairs = [(outcome.dlt, response) for outcome, response in results]
    return _counts_in_words(pairs, uses_response) + _further_in_words(results)


def _counts_in_words(outcomes: Sequence[tuple[bool, bool | None]], uses_response: bool) -> str:
    counts, size = Counter(outcomes), len(outcomes)
    dlts, responses = (sum(bool(each[at]) for each in outcomes) for at in range(2))
    if size == 1:
        return f"{'A' if dlts else 'No'} DLT" + (
            f", {'a' if responses else 'no'} response" if uses_response else ""
        )
    if not uses_response:
        return f"{counted(dlts, 'DLT')} in {size}"
    both = f" ({counts[True, True]} with both)" if 0 < dlts < size and 0 < responses < size else ""
    return f"{counted(dlts, 'DLT')} and {counted(responses, 'response')} in {size}{both}"


def _decide(
    consulted: Consultation,
    tips: list[Branch],
    traits: Mapping[str, str],
    cancelled: Cancelled,
    *,
    are_whole: bool,
) -> None:
    """Histories that end on a whole cohort need only the design, which takes them in batches."""
    today = consulted.data
    study, design = today.study, today.design
    uncounted = [each for each in consulted.roster.named if each.had_one_drug or not each.evaluable]
    places, ready = max((len(each.patients) for each in tips), default=0) + 1, []
    for tip in tips:
        try:
            ready.append((tip, trial_of(study, tip.patients, design, places)))
        except InputError:
            # The list was sound at the root, so only a future patient's AUC can be missing.
            tip.step = "It depends on the AUCs"
    # Where each patient has their own dose, a branch may add just one to the cohort.
    size = _BATCH if are_whole and not design.doses_by_subgroup else 1
    for batch in (ready[first : first + size] for first in range(0, len(ready), size)):
        if cancelled():
            raise CancelledError
        courses = [replace(today, rows=tip.patients) for tip, _ in batch]
        if size == 1:
            step, own = next_steps(courses[0], Team.of(courses[0]), traits)
            decisions, conclusions = step.decision, conclusion_after(courses[0], own)
        else:
            trials = today.ready(Trials.joined([trial for _, trial in batch]))
            if trials.cohort is not None:
                trials.cohort = np.array([tip.members for tip, _ in batch])
            decisions, conclusions = design.decide(trials), design.recommend(trials)
            conclusions.withdraw(decisions.stop == Stop.TOO_TOXIC)
        for row, ((tip, _), data) in enumerate(zip(batch, courses, strict=True)):
            rows = np.array([row])
            decision, conclusion = decisions.take(rows), conclusions.take(rows)
            roster, step = (
                Roster.of(study, [*tip.patients, *uncounted], design),
                Step(decision, "", Cohort()),
            )
            pauses = pauses_in(data, roster, data.after_cohort_of(tip.members).trial, step)
            decision = (step := paused(data, step, pauses)).decision
            _fill_in(data, tip, decision, conclusion, traits)
            tip.step = PAUSE if step.is_paused else tip.step
            tip.alerts = SecondOpinion(
                design, data.trial, conclusion.toxicity[0], decision.too_toxic[0], roster
            ).on(offered(decision, design.doses)[0], conclusion.doses[0], has_ended=tip.stop)


def _fill_in(
    data: TrialData,
    tip: Branch,
    decision: Decisions,
    conclusion: Conclusions,
    traits: Mapping[str, str],
) -> None:
    design, trial, grid = data.design, data.trial, data.design.plan.grid
    obstacle = dose_patient(data.study, trial, decision, traits)
    dose, current = max(decision.next_dose[0], NO_DOSE), trial.current[0]
    tip.next_dose, tip.next_cohort_size = grid.level(dose), int(decision.cohort_size[0])
    tip.stop, tip.wait = bool(decision.stop[0] != Stop.NOT_YET), bool(decision.wait[0])
    if tip.stop:
        tip.selected_dose = grid.level(conclusion.selected[0])
        is_unsafe = decision.stop[0] in (Stop.TOO_TOXIC, Stop.NOT_OPENED)
        selected = "no dose" if is_unsafe else selected_in_words(design, trial)
        tip.step = f"{stop_in_words(design, decision.stop[0])}, and select {selected}"
    elif dose == NO_DOSE:
        tip.step = obstacle or "Wait"
    else:
        is_drawn = decision.candidates is not None and decision.candidates[0].sum() > 1
        if current != NO_DOSE:
            tip.move = int(design.order.above[current, dose]) - int(
                design.order.below[current, dose]
            )
        verb = "Stay at" if dose == current else ("Give", "Up to", "Down to")[tip.move]
        size = counted(tip.next_cohort_size, "patient")
        tip.step = f"{verb} {design.label(dose)}{' by lot' if is_drawn else ''}, {size}"
