"""The next step in a real trial, from the function that the simulation also calls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.common.wording import counted, sentences
from engine.conduct.alerts import (
    Alert,
    SecondOpinion,
    about_the_cohort,
    offered,
    one_of_each,
)
from engine.conduct.awaiting import Awaited, awaiting, supposed
from engine.conduct.cohort import Cohort
from engine.conduct.later_cycles import LaterAdvice
from engine.conduct.past_cohorts import PastCohort, first_departure, past_cohorts
from engine.conduct.patient_checks import dlts_left_out
from engine.conduct.roster import Roster
from engine.conduct.seal import outside_edits, record_data, unnoted
from engine.conduct.second_stage import at_other_doses, misplaced_rows, second_stage_alerts
from engine.conduct.step import Step, dose_patient
from engine.conduct.surprise import Surprise, surprise_in
from engine.conduct.team import action_of
from engine.conduct.treated import in_force, treated
from engine.conduct.trial_data import TrialData
from engine.conduct.trial_status import TrialStatus, status_of
from engine.designs.catalogue.building import design_named, design_names_of
from engine.designs.core.belief import Belief
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import only
from engine.designs.design import Design
from engine.designs.reach import STUCK, is_stuck
from engine.designs.statement import Statement
from engine.patients.reading import Reading
from engine.patients.real import Patient, PatientList, place_of
from engine.posterior.beta_priors import exact_interval, own_ranges
from engine.study.doses import DoseGrid, PrintedLevel, plain
from engine.study.grades import MODERATE, SEVERE
from engine.study.model import Study
from engine.study.record import LogEntry
from engine.study.versions import (
    FIRST_VERSION,
    protocol_in_force,
    sources_between,
    version_name,
    versions_of,
)


@dataclass(frozen=True)
class Advice:
    """Doses are levels, from 1. `estimates` holds the method's own figures by their keys."""

    design: str
    next_dose: PrintedLevel | None
    next_cohort_size: int
    candidates: list[PrintedLevel]
    stop: bool
    stop_reason: str | None
    wait: bool
    selected_dose: PrintedLevel | None
    toxicity: list[Any]
    excluded: list[PrintedLevel]
    patients: list[Any]
    """The patients at each dose whose outcome is known."""
    dlts: list[Any]
    reason: str
    warnings: list[str]
    estimates: dict[str, Any]
    alerts: list[Alert] = field(default_factory=list)
    """A second opinion, which never changes the dose. Show these before all else."""
    rule_dose: PrintedLevel | None = None
    """What the design alone would give, whatever the team has decided."""
    team_decision: dict[str, Any] | None = None
    """The recorded decision that this advice carries out: its time, author, action and text."""
    empty_seats: int = 0
    """The empty seats of the open cohort, if the advice is to fill them."""
    pending: list[Any] = field(default_factory=list)
    """The patients at each dose who are still being watched."""
    next_label: str | list[str] | None = None
    """The protocol's name for the level of `next_dose`, or for that of each drug."""
    whole_trial: dict[str, Any] = field(default_factory=dict)
    """The keys that a design's rules, backfill, a second stage or later cycles add."""
    reading: Reading | None = None
    """How the patient list was read, if it came from a file."""
    seen_lower: list[Any] = field(default_factory=list)
    seen_upper: list[Any] = field(default_factory=list)
    """The exact 95% interval of the DLT rate seen at each dose."""
    awaiting: list[Awaited] = field(default_factory=list)
    protocol_version: str = FIRST_VERSION
    removed_doses: list[dict[str, Any]] = field(default_factory=list)
    """The known outcomes at each dose that an amendment has removed. They still count."""

    def to_json(self) -> dict[str, Any]:
        printed = asdict(self)
        added = printed.pop("whole_trial")
        printed["reading"] = self.reading and self.reading.to_json()
        return {"alerts": printed["alerts"]} | printed | printed["estimates"] | added


@dataclass(frozen=True)
class Consultation:
    advice: Advice
    """Its levels and tables take in any removed dose that had patients, as the design's do."""
    belief: Belief
    design: int
    """The design's position in the study."""
    target: float
    status: TrialStatus
    opinion: SecondOpinion
    roster: Roster
    closes_cohort: bool
    later: LaterAdvice

    @property
    def advice_in_force(self) -> Advice:
        """The advice with the levels and tables of the protocol in force."""
        study, advice, grid = self.data.study, self.advice, self.data.design.plan.grid
        if not study.removed_doses:
            return advice
        by_dose = {*_BY_DOSE, *self.belief.figures}
        converted = replace(advice, **in_force(study, vars(advice), by_dose))
        today, level = DoseGrid.of(protocol_in_force(study)), converted.next_dose
        labels = [] if level is None else today.level_labels(today.index(level))
        patients, dlts = self.status.trial.patients[0], self.status.trial.dlts[0]
        removed = [
            grid.as_recorded(dose) | {"patients": int(patients[dose]), "dlts": int(dlts[dose])}
            for dose in grid.removed
            if patients[dose]
        ]
        return replace(converted, next_label=_one_or_each(labels), removed_doses=removed)

    @property
    def selected(self) -> Flags:
        """The doses that the design would select now. With no patients, there are none."""
        return self.status.conclusion.doses[0] & bool(self.data.rows)

    @cached_property
    def past_cohorts(self) -> list[PastCohort]:
        return past_cohorts(self.data)

    @property
    def patients(self) -> Sequence[Patient]:
        """The patients who had one of the study's doses, evaluable or not."""
        return self.roster.on_the_grid

    @property
    def data(self) -> TrialData:
        return self.status.data

    @property
    def step(self) -> Step:
        return self.status.step

    @property
    def own_step(self) -> Step:
        return self.status.own

    @property
    def estimator(self) -> str:
        """Whose estimates they are. Those of escalation leave out a second stage's patients."""
        return "escalation" if self.status.looks else self.advice.design

    @property
    def cohort(self) -> Cohort:
        return self.step.cohort


_BY_DOSE = (
    *("toxicity", "patients", "dlts", "pending", "seen_lower", "seen_upper"),
    *("late_dlts", "step_up_dlts"),
)


def _one_or_each(labels: list[str]) -> str | list[str] | None:
    return labels[0] if len(labels) == 1 else labels or None


def trial_design(study: Study, name: str | None) -> Design:
    return design_named(study, study.trial.design if name is None else name, is_live=True)


def consult(
    study: Study,
    patients: PatientList | Sequence[Patient],
    name: str | None,
    next_patient: Mapping[str, str],
    *,
    close_cohort: bool = False,
    suppose: Mapping[str, str] | None = None,
) -> Consultation:
    assert not study.within or study.within.standing, "An arm is never advised without the others"
    study, patients = treated(study, patients)
    design = trial_design(study, name)
    roster = Roster.of(study, supposed(study, patients, suppose or {}), design)
    today = status_of(design, roster, next_patient, closes_cohort=close_cohort)
    warnings, reading = roster.warnings(), roster.listed.reading
    data, step, own, conclusion = today.data, today.step, today.own, today.conclusion
    trial, grid, decision = today.trial, design.plan.grid, step.decision
    estimates = design.estimate(data.trial, decision)
    chosen, given = conclusion.doses[0], offered(decision, grid.size)[0]
    if looks := today.looks:
        chosen, given = (
            only(np.array([looks.final_dose]), grid.size)[0],
            given | step.is_drawn & (looks.places > 0),
        )
    reason = sentences(step.reason, today.backfill.reason)
    if step.waits_for and today.backfill.is_open.any() and not step.may_join:
        reason = f"The next cohort must wait: {step.waits_for} {today.backfill.reason}"
    if obstacle := dose_patient(study, trial, decision, next_patient):
        reason = obstacle if decision.cohort_size[0] == 0 else f"{reason} {obstacle}"
    if own.decision is not decision:
        dose_patient(study, trial, own.decision, next_patient)
    # A dose that only the rest of its cohort will close is still the one selected on today's data.
    closed = decision.closed[0] & ~chosen
    opinion = SecondOpinion(
        design, trial, conclusion.toxicity[0], own.decision.too_toxic[0], roster
    )
    if name is None and study.trial.design is None and len(study.designs) > 1:
        warnings.append(
            f"The study has several designs. This advice is from the first, {design.name}."
        )
    if roster.listed.as_of and trial.pending[0]:
        warnings.append(f"Follow-up was counted from the dates, up to {roster.listed.as_of}.")
    record_alerts, record_warnings = about_the_record(protocol_in_force(study))
    # Outcomes that are only supposed must not accuse the team of anything.
    if not suppose and (departure := first_departure(data)):
        warnings.append(f"{departure.in_words()} The advice uses the doses that were really given.")
    later = LaterAdvice(today, roster)
    warnings += [*_about_levels(study, reading), *later.warnings()]
    seen_lower, seen_upper = exact_interval(trial.patients[0], trial.dlts[0])
    surprise = surprise_in(design.plan, trial)
    earlier_alerts, earlier_warnings = _about_earlier_trials(design, surprise)
    stop, next_dose = Stop(decision.stop[0]), grid.level(max(step.dose, NO_DOSE))
    candidates: list[Any] = (
        [next_dose] if decision.candidates is None else grid.levels(decision.candidates[0])
    )
    labels = [] if next_dose is None else grid.level_labels(step.dose)
    several = {}
    if conclusion.recommended is not None:
        several["selected_doses"] = grid.levels(conclusion.recommended[0])
    advice = Advice(
        design=design.name,
        next_dose=next_dose,
        next_cohort_size=int(decision.cohort_size[0]),
        candidates=[] if next_dose is None else candidates,
        stop=bool(stop),
        stop_reason="team" if step.is_team_stop else stop.name.lower() if stop else None,
        wait=bool(decision.wait[0]),
        selected_dose=grid.level(conclusion.selected[0]),
        toxicity=grid.shaped(conclusion.toxicity[0]),
        excluded=grid.levels(closed),
        patients=grid.shaped(trial.patients[0]),
        dlts=grid.shaped(trial.dlts[0]),
        reason=reason,
        warnings=[*warnings, *record_warnings, *earlier_warnings, *_warnings(today)],
        estimates={
            **several,
            **(
                {"earlier_check": asdict(surprise) | {"conflicts": surprise.conflicts}}
                if surprise
                else {}
            ),
            **{key: _levels(grid, doses[0]) for key, doses in estimates.doses.items()},
            **{key: grid.estimated(values[0]) for key, values in estimates.per_dose.items()},
            **{key: _printed(values[0]) for key, values in estimates.others.items()},
        },
        alerts=one_of_each(
            [
                *record_alerts,
                *([Alert("pause", today.pauses.why)] if step.is_paused and today.pauses else ()),
                *about_the_cohort(data, step),
                *(second_stage_alerts(data, looks) if looks and not step.is_idle else ()),
                *(at_other_doses(data, looks) if looks else ()),
                *opinion.on(given | today.backfill.is_open, chosen, has_ended=bool(stop)),
                *later.alerts(),
                *_about_the_list(roster, today, given, chosen),
                *earlier_alerts,
                *[Alert("stuck", STUCK)]
                * is_stuck(design_named(protocol_in_force(study), design.name)),
            ]
        ),
        rule_dose=None if step.is_paused else grid.level(max(own.dose, NO_DOSE)),
        team_decision=_decision_data(step.decided) if step.decided else None,
        empty_seats=step.cohort.seats * step.fills,
        pending=grid.shaped(trial.watched_by_dose()[0]),
        next_label=_one_or_each(labels),
        whole_trial=today.printed() | later.printed(),
        reading=reading,
        seen_lower=grid.shaped(seen_lower),
        seen_upper=grid.shaped(seen_upper),
        awaiting=awaiting(design, roster),
        protocol_version=version_name(study),
    )
    belief = Belief.of(conclusion.toxicity[0], estimates, closed, reason)
    seen: dict[str, Any] = {"patients": trial.patients[0], "dlts": trial.dlts[0]}
    belief.figures.update(seen, observed=trial.observed_rates()[0])
    if np.isnan(belief.figures.get("toxicity_lower", np.nan)).all():
        belief.figures["own_lower"], belief.figures["own_upper"] = own_ranges(
            trial.patients[0], trial.dlts[0]
        )
    position = design_names_of(study).index(design.name)
    return Consultation(
        advice, belief, position, design.plan.target, today, opinion, roster, close_cohort, later
    )


def _decision_data(entry: LogEntry) -> dict[str, Any]:
    return {"action": action_of(entry)} | entry.model_dump(include={"time", "author", "text"})


def _about_the_list(
    roster: Roster, today: TrialStatus, given: Flags, chosen: Flags
) -> Iterator[Alert]:
    looks, step, reading = today.looks, today.step, roster.listed.reading
    by_stage = [*looks.left_out, *looks.after_the_end] if looks else []
    if text := dlts_left_out(today.data.design, roster, by_stage):
        yield Alert("dlt_left_out", text)
    rises = (today.data.design.checks.rises(today.data.trial)[0] & given).any()
    # A second stage treats at the dose that escalation selected.
    selects = (step.decision.stop[0] and chosen.any()) or (looks and given.any())
    if reading and reading.unconfirmed and (rises or selects):
        yield Alert(
            "unconfirmed_list",
            f"This {'selection' if selects else 'rise'} rests on how Dosecraft read the list: "
            f"{reading.doubt_in_words()}. Check that, and then confirm it with --confirm-columns.",
        )


def _about_levels(study: Study, reading: Reading | None) -> list[str]:
    """Levels that go by position name other doses once one has been put in below them."""
    if not (reading and any((each.role or "").startswith("level") for each in reading.columns)):
        return []
    return [
        f"Version {new.name} changed which dose each level's number means. The list's levels were "
        "all read as they are today. Check them, or give amounts."
        for old, new in pairwise(versions_of(study))
        for agent, sources in zip(
            new.study.agents, sources_between(old.study, new.study), strict=True
        )
        if not agent.labels and any(each not in (None, at) for at, each in enumerate(sources))
    ][-1:]


def _about_earlier_trials(
    design: Design, surprise: Surprise | None
) -> tuple[list[Alert], list[str]]:
    """An alert where the earlier trials could be pulling the dose up, and otherwise a warning."""
    if surprise is None or not surprise.conflicts:
        return [], []
    if design.borrower and surprise.is_worse:
        text = (
            f"{surprise.in_words()} {design.name} still gives the earlier trials some weight, so "
            "review the dose."
        )
        return [Alert("earlier_conflict", text)], []
    return [], [surprise.in_words()]


def about_the_record(study: Study) -> tuple[list[Alert], list[str]]:
    if study.trial.seal is None and not study.trial.log:
        return [], []
    data = record_data(study)
    fresh = unnoted(outside_edits(data), data["trial"].get("log", ()))
    text = f"Changed outside Dosecraft. {' '.join(fresh)}" if fresh else ""
    warnings = []
    # What the log has noted stays an alert until the team has next decided.
    for each in study.trial.log if not fresh else ():
        if each.kind == "notice":
            text = each.text
        elif each.kind == "decision" and text:
            text, warnings = "", ["The log notes an earlier change made outside Dosecraft."]
    if text:
        return [Alert("record_edited", f"{text} Check the record against its sources.")], []
    return [], warnings


def _warnings(today: TrialStatus) -> list[str]:
    data, step, conclusion = today.data, today.step, today.conclusion
    design, trial, warnings = data.design, data.trial, today.looks.warnings() if today.looks else []
    awaited = trial.awaited(has_backfill=False)[0]
    if step.decision.stop[0] not in (Stop.NOT_YET, Stop.TOO_TOXIC) and awaited:
        watched = counted(awaited, "patient")
        warnings.append(f"An outcome is still awaited for {watched}, so the selection may change.")
    if conclusion.recommended is not None:
        for dose in np.flatnonzero(conclusion.recommended[0] & (trial.patients[0] == 0)):
            warnings.append(
                f"{design.label(dose)} would be recommended, although nobody has had it."
            )
    if not design.needs.response:
        warnings += _dlts_past_the_window(
            data.study, [*data.rows, *(today.looks.rows if today.looks else ())]
        )
    warnings += [*misplaced_rows(data), *_odd_grades(data.rows)]
    return warnings + [
        each.message for each in Statement(design).warnings() if each.concerns_the_trial
    ]


def _printed(value: Any) -> Any:
    return plain(value) if isinstance(value, np.ndarray | np.generic) else value


def _levels(grid: DoseGrid, doses: Any) -> Any:
    if np.ndim(doses):
        return [grid.level(dose) for dose in doses if dose != NO_DOSE]
    return grid.level(doses)


def _dlts_past_the_window(study: Study, patients: Sequence[Patient]) -> list[str]:
    window = study.timing.dlt_window
    return [
        f"The DLT of {place_of(patients, position)} is dated after the {window:g}-day window. It "
        "is counted."
        for position, patient in enumerate(patients)
        if patient.dlt and (patient.followup or 0) > window
    ]


def _odd_grades(patients: Sequence[Patient]) -> list[str]:
    """The DLT column alone says what is a DLT, so these are only queried."""
    return [
        f"The grade of {place_of(patients, position)} is {patient.grade}, but "
        f"{'a' if patient.dlt else 'no'} DLT is recorded. Check both. The advice counts "
        f"{'the' if patient.dlt else 'no'} DLT."
        for position, patient in enumerate(patients)
        if patient.grade is not None
        and not patient.late_dlt
        and (patient.grade < MODERATE if patient.dlt else patient.grade >= SEVERE)
    ]
