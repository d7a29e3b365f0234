"""Advice in the words and tables that the window, the command and the summary share."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number, percent
from engine.conduct.advice import Advice, Consultation
from engine.conduct.cohort_looks import CohortLooks
from engine.designs.rules.second_stage.stage import Counts
from engine.patients.course import PatientCycles, day_of_dlt, ladder_of
from engine.patients.real import Patient
from engine.patients.traits import RESPONSE
from engine.study.doses import DoseGrid
from engine.study.indicators import when_in_words
from engine.study.record import LogEntry


def is_to_be_drawn(advice: Advice) -> bool:
    """If so, its dose must not be shown as the next patient's."""
    return "second_stage" in advice.whole_trial and len(advice.candidates) > 1


def headline(grid: DoseGrid, advice: Advice, noun: str = "trial") -> str:
    whole = advice.whole_trial

    def label(level: Any) -> str:
        return grid.label(grid.index(level))

    if whole.get("go"):
        return f"Go. The phase II dose is {label(whole['final_dose'])}."
    if advice.stop and advice.team_decision:
        return f"The team has stopped the {noun}."
    if advice.stop:
        return f"Stop the {noun}{': no go' * ('go' in whole)}."
    if whole.get("backfill_dose") and not whole.get("may_join"):
        return f"Backfill today's patient at {label(whole['backfill_dose'])}."
    if whole.get("pause"):
        return "Pause enrolment, and review the trial."
    if advice.wait and whole.get("may_join"):
        return f"Wait. Up to {whole['may_join']} more may join this cohort."
    if advice.wait and whole.get("wait_days") and "sentinel" not in whole:
        return f"Wait {counted(math.ceil(whole['wait_days']), 'more day')}. Enrol nobody yet."
    if advice.wait:
        return (
            "The team has paused enrolment." if advice.team_decision else "Wait. Enrol nobody yet."
        )
    if is_to_be_drawn(advice):
        return f"Randomise the next patient: {listed(map(label, advice.candidates), 'or')}."
    if advice.next_dose is None:
        return (
            "The dose depends on the patient."
            if advice.next_cohort_size
            else "Do not enrol this patient."
        )
    dose = label(advice.next_dose)
    if "second_stage" in whole:
        if advice.team_decision:
            return f"The next patient is allocated to {dose}."
        return f"Second stage: treat {counted(advice.next_cohort_size, 'patient')} at {dose}."
    if whole.get("sentinel"):
        return f"Treat 1 sentinel at {dose}, and {advice.next_cohort_size - 1} more later."
    if whole.get("staggered"):
        return f"Treat 1 patient at {dose}, and {advice.next_cohort_size - 1} more later."
    if advice.team_decision:
        return f"The team decided on {dose}: {counted(advice.next_cohort_size, 'place')} left."
    size, most = advice.next_cohort_size, advice.next_cohort_size + whole.get("may_join", 0)
    fewest = f"{size} to " if most > size else ""
    if advice.empty_seats:
        return f"Fill the cohort: {fewest}{most} more at {dose}."
    return f"Treat {fewest}{counted(most, 'patient')} at {dose}."


def standing_in_words(consulted: Consultation) -> str:
    """What has been seen at the current dose."""
    design, trial = consulted.data.design, consulted.data.trial
    if consulted.status.looks:
        return ""
    if (dose := trial.current[0]) == NO_DOSE:
        return ""
    patients, dlts, pending = (
        each[0, dose] for each in (trial.patients, trial.dlts, trial.watched_by_dose())
    )
    seen = (
        f"{counted(dlts, 'DLT')} in {patients} ({percent(dlts / patients, 0)})"
        if patients
        else "no outcome yet"
    )
    return f"So far at {design.label(dose)}: {seen}{f', and {pending} pending' if pending else ''}."


def entry_in_words(entry: LogEntry) -> str:
    author = f" by {entry.author}" if entry.author else ""
    as_of = f", as of {entry.day}" if entry.dated != entry.time[:10] else ""
    return f"Recorded on {entry.time[:10]}{author}{as_of}: {entry.text[:400]}"


def decision_in_words(consulted: Consultation) -> str:
    """The decision that the advice carries out or sets aside, or else one just made on it."""
    step, log = consulted.step, consulted.data.study.trial.log
    entry = (
        step.decided
        or step.set_aside
        or next((each for each in log[-1:] if each.kind == "decision"), None)
    )
    return ("Set aside. " if step.set_aside else "") + entry_in_words(entry) if entry else ""


def dose_table(
    grid: DoseGrid, advice: Advice, most_rows: int = 64, *, has_levels: bool = False
) -> Table:
    """If there are too many doses, it keeps those that were tried or are named."""
    patients, dlts, pending, toxicity = map(
        np.ravel, (advice.patients, advice.dlts, advice.pending, advice.toxicity)
    )
    has_levels, rows = has_levels and not (grid.has_labels or grid.removed), []
    whole, selected = advice.whole_trial, "selected" if advice.stop else "best so far"
    if "second_stage" in whole:
        selected = "escalation's choice"
    scores = np.array(advice.estimates.get("score", []), object).ravel().tolist()
    own = (
        "Mean score"
        if scores
        else "Escalation's estimate"
        if "second_stage" in whole
        else "Estimate, all cycles"
        if "first_cycle_toxicity" in advice.estimates and "late_dlts" in whole
        else "Estimate"
    )
    for dose, label in grid.labels_in_use().items():
        if dose in grid.removed and not (patients[dose] or pending[dose]):
            continue
        level, rate, seen = grid.level(dose), toxicity[dose], int(patients[dose])
        notes = {
            "next": level == advice.next_dose and not is_to_be_drawn(advice),
            "backfill": level in whole.get("backfill_doses", ()),
            selected: level == advice.selected_dose and patients.any(),
            "phase II dose": level == whole.get("final_dose"),
            "removed": dose in grid.removed,
            "closed": level in advice.excluded and dose not in grid.removed,
            f"{pending[dose]} pending": pending[dose],
        }
        for key, name in (("late_dlts", "late DLT"), ("step_up_dlts", "step-up DLT")):
            if key in whole:
                notes[counted(whole[key][dose], name)] = whole[key][dose]
        status = ", ".join(note for note, holds in notes.items() if holds)
        if len(grid.in_use) <= most_rows or seen or status not in ("", "closed"):
            observed = f"{dlts[dose]} of {seen} ({percent(dlts[dose] / seen, 0)})" if seen else ""
            estimate = Cell("") if rate is None else Cell(percent(rate, 1), value=rate)
            if scores:
                estimate = (
                    Cell("")
                    if (score := scores[dose]) is None
                    else Cell(f"{score:.2f}", value=score)
                )
            rows.append(
                [
                    Cell(label),
                    *[Cell(str(level))] * has_levels,
                    Cell(observed),
                    estimate,
                    Cell(status),
                ]
            )
    headings = {
        "Dose": "",
        **({"Level": ""} if has_levels else {}),
        "DLTs in cycle 1" if "late_dlts" in whole else "DLTs seen": (
            "Among the patients whose outcome is known."
        ),
        own: ("The design's own. It draws on other doses, so it may not match those seen."),
        "Status": "“Best so far” is what the design would select if the trial ended now.",
    }
    return Table([Cell(text, help=words) for text, words in headings.items()], rows)


def _cohorts_table(cohorts: list[dict[str, Any]], uses_response: bool) -> Table:
    def status(each: dict[str, Any]) -> str:
        if each["stop_reason"] == "futile":
            return "no go: too few responses"
        if each["go"] is not None:
            return "go" if each["go"] else "no go"
        if each["stop"]:
            return "passed, awaits the others"
        seats = each["next_cohort_size"]
        return f"{counted(seats, 'place')} open" if seats else "waiting"

    counts = {"patients": "Patients", "dlts": "DLTs"}
    if uses_response or any(each["responses"] for each in cohorts):
        counts["responses"] = "Responses"
    rows = [
        [Cell(each["name"]), *(Cell(str(each[key])) for key in counts), Cell(status(each))]
        for each in cohorts
    ]
    return Table(list(map(Cell, ("Cohort", *counts.values(), "Status"))), rows)


def second_stage_tables(consulted: Consultation) -> dict[str, Table]:
    """The arms as they stand and the boundaries, by their captions. Empty during escalation."""
    design, looks = consulted.data.design, consulted.status.looks
    if looks is None:
        return {}
    counts, earlier, pending = (
        Counts.of(looks.trial),
        looks.arms.earlier,
        looks.trial.pending_by_dose()[0],
    )
    responses = looks.responses() + earlier.responses[0]
    counts += earlier
    left = looks.stage.places_left(looks.arms, looks.given, looks.closed)[0]
    columns = {
        "Dose": [design.label(dose) for dose in range(design.doses)],
        "DLTs": [
            f"{dlts} of {known}"
            for dlts, known in zip(counts.dlts[0], counts.patients[0], strict=True)
        ],
        **({"Responses": responses} if looks.stage.uses_response else {}),
        "Pending": pending,
        "Places left": np.where(looks.arms.live[0], left.astype(str), "dropped"),
    }
    rows = [[Cell(str(each[dose])) for each in columns.values()] for dose in looks.doses]
    caption = "The second stage so far" + (
        ", with escalation's patients" if earlier.patients.any() else ""
    )
    cohorts = looks.printed() if isinstance(looks, CohortLooks) else []
    each_cohort = {"Each expansion cohort.": _cohorts_table(cohorts, looks.stage.uses_response)}
    return {
        **(each_cohort if cohorts else {}),
        f"{caption}.": Table(list(map(Cell, columns)), rows),
        looks.stage.boundaries_caption: looks.stage.boundaries(looks.arms),
    }


def subgroup_table(grid: DoseGrid, advice: Advice) -> Table | None:
    rows = [
        [
            Cell(when_in_words(each["when"])),
            *(
                Cell(grid.label(each[key] - 1) if each[key] else "none")
                for key in ("next_dose", "selected_dose")
            ),
        ]
        for each in advice.estimates.get("subgroups", [])
    ]
    return (
        Table([Cell("Subgroup"), Cell("Next dose"), Cell("If ended now")], rows)
        if len(rows) > 1
        else None
    )


def counts_as(is_evaluable: bool, is_backfill: bool, is_in_second_stage: bool) -> str:
    if not is_evaluable:
        return "Not evaluable"
    return "Second stage" if is_in_second_stage else "Backfill" if is_backfill else "Cohort"


def dose_of(consulted: Consultation, patient: Patient) -> str:
    grid, group = consulted.data.design.plan.grid, consulted.roster.group_of(patient)
    if patient.former_steps:
        return ladder_of(consulted.data.study, patient).in_words(group)
    return grid.group_in_a_sentence(group) if patient.had_one_drug else grid.label(group)


def full_dose(consulted: Consultation, level: int) -> str:
    """A later cycle has no step-up doses."""
    ladder = consulted.data.design.plan.grid.ladders[0].with_steps(())
    return ladder.in_words(level - 1)


def changes_in_words(consulted: Consultation, patient: Patient) -> str:
    """Such as "40 mg from cycle 2", for each change of a patient's dose."""
    levels = PatientCycles(patient, consulted.data.study.timing).levels
    return ", ".join(
        f"{full_dose(consulted, new)} from cycle {cycle}"
        for cycle, (old, new) in enumerate(pairwise(levels), start=2)
        if old != new
    )


def cycles_in_words(consulted: Consultation, patient: Patient) -> str:
    cycles = PatientCycles(patient, consulted.data.study.timing)
    state = f"{cycles.finished} of {cycles.timing.cycles} done" * patient.evaluable
    state = f"DLT in cycle {cycles.dlt_cycle}" if cycles.dlt_cycle else state
    return "; ".join(filter(None, (state, changes_in_words(consulted, patient))))


def patient_table(consulted: Consultation) -> Table:
    design, window = consulted.data.design, consulted.data.study.timing.dlt_window
    traits = [each.name for each in design.plan.covariates if design.needs.covariates]
    has_grades = any(each.grade is not None or each.event for each in consulted.roster.named)

    has_cycles = design.plan.timing.cycles > 1
    has_responses = RESPONSE in design.reads or any(
        each.response is not None for each in consulted.roster.named
    )

    def outcome(each: Patient) -> str:
        if each.left_later:
            return f"No. Left on day {number(each.followup or 0)}"
        if each.had_any_dlt:
            kind = "Late" if each.late_dlt else "Step-up" if each.step_up_dlt else "Yes"
            day = day_of_dlt(consulted.data.study, each)
            return kind + ("" if day is None else f", on day {number(day)}")
        if each.left and each.followup is not None:
            return f"Left on day {number(each.followup)}"
        if not each.evaluable:
            return "–"
        is_pending = each.followup is not None and each.followup < window
        return f"Pending, day {number(each.followup or 0)}" if is_pending else "No"

    def cells(each: Patient) -> Sequence[str]:
        response = {None: "Pending" if RESPONSE in design.reads else "", False: "No", True: "Yes"}[
            each.response
        ]
        return (
            each.name,
            dose_of(consulted, each),
            outcome(each),
            *[cycles_in_words(consulted, each)] * has_cycles,
            *[f"{'' if each.grade is None else each.grade} {each.event}".strip()] * has_grades,
            *[number(each.auc) if each.auc else ""] * bool(design.needs.exposure),
            *[response] * has_responses,
            *(each.covariates.get(name, "") for name in traits),
            (each.evaluable and each.expansion)
            or counts_as(each.evaluable, each.backfill, each.second_stage),
        )

    headings = (
        "Patient",
        "Dose",
        "DLT",
        *["Cycles"] * has_cycles,
        *["Worst grade"] * has_grades,
        *["AUC"] * bool(design.needs.exposure),
        *["Response"] * has_responses,
        *traits,
        "Counts as",
    )
    rows = [list(map(Cell, cells(each))) for each in consulted.roster.named]
    return Table(list(map(Cell, headings)), rows)
