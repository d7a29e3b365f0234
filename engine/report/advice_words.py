"""Advice in the words and tables that the window, the command and the summary share."""

from collections.abc import Sequence

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.tables import Cell, Table
from engine.common.wording import counted, number, percent
from engine.conduct.advice import Advice, Consultation
from engine.patients.real import Patient
from engine.study.doses import DoseGrid
from engine.study.indicators import when_in_words
from engine.study.record import LogEntry


def headline(grid: DoseGrid, advice: Advice) -> str:
    if advice.stop:
        return "The team has stopped the trial." if advice.team_decision else "Stop the trial."
    if advice.wait:
        return (
            "The team has paused enrolment." if advice.team_decision else "Wait. Enrol nobody yet."
        )
    if advice.next_dose is None:
        return (
            "The dose depends on the patient."
            if advice.next_cohort_size
            else "Do not enrol this patient."
        )
    dose = grid.label(grid.index(advice.next_dose))
    if advice.team_decision:
        return f"The team decided on {dose}: {counted(advice.next_cohort_size, 'place')} left."
    if advice.empty_seats:
        return f"Fill the cohort: {advice.next_cohort_size} more at {dose}."
    return f"Treat {counted(advice.next_cohort_size, 'patient')} at {dose}."


def standing_in_words(consulted: Consultation) -> str:
    """What has been seen at the current dose."""
    rule, trial = consulted.course.rule, consulted.course.trial
    if (dose := trial.current[0]) == NO_DOSE:
        return ""
    patients, dlts, pending = (
        each[0, dose] for each in (trial.patients, trial.dlts, trial.pending_by_dose())
    )
    seen = (
        f"{counted(dlts, 'DLT')} in {patients} ({percent(dlts / patients, 0)})"
        if patients
        else "no outcome yet"
    )
    return f"So far at {rule.label(dose)}: {seen}{f', and {pending} pending' * bool(pending)}."


def entry_in_words(entry: LogEntry) -> str:
    author = f" by {entry.author}" * bool(entry.author)
    return f"Recorded on {entry.time[:10]}{author}: {entry.text[:400]}"


def decision_in_words(consulted: Consultation) -> str:
    """The decision that the advice carries out or sets aside, or else one just made on it."""
    step, log = consulted.step, consulted.course.study.trial.log
    entry = (
        step.decided
        or step.set_aside
        or next((each for each in log[-1:] if each.kind == "decision"), None)
    )
    return "Set aside. " * bool(step.set_aside) + entry_in_words(entry) if entry else ""


def dose_table(
    grid: DoseGrid, advice: Advice, most_rows: int = 64, *, has_levels: bool = False
) -> Table:
    """If there are too many doses, it keeps those that were tried or are named."""
    patients, dlts, pending, toxicity = map(
        np.ravel, (advice.patients, advice.dlts, advice.pending, advice.toxicity)
    )
    has_levels, rows = has_levels and not grid.has_labels, []
    for dose, label in enumerate(grid.labels()):
        level, rate, seen = grid.level(dose), toxicity[dose], int(patients[dose])
        notes = {
            "next": level == advice.next_dose,
            "selected" if advice.stop else "best so far": level == advice.selected_dose,
            "closed": level in advice.excluded,
            f"{pending[dose]} pending": pending[dose],
        }
        status = ", ".join(note for note, holds in notes.items() if holds)
        if grid.size <= most_rows or seen or status not in ("", "closed"):
            observed = f"{dlts[dose]} of {seen} ({percent(dlts[dose] / seen, 0)})" if seen else ""
            estimate = Cell("") if rate is None else Cell(percent(rate, 1), value=rate)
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
        "DLTs seen": "Among the patients whose outcome is known.",
        "Estimate": "The design's own. It draws on other doses, so it may not match those seen.",
        "Status": "“Best so far” is what the design would select if the trial ended now.",
    }
    return Table([Cell(text, help=words) for text, words in headings.items()], rows)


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


def patient_table(consulted: Consultation) -> Table:
    rule, window = consulted.course.rule, consulted.course.study.timing.dlt_window
    grid, traits = (
        rule.plan.grid,
        [each.name for each in rule.plan.covariates if rule.uses_covariates],
    )

    def outcome(each: Patient) -> str:
        if each.dlt:
            return "Yes" + ("" if each.followup is None else f", on day {number(each.followup)}")
        if not each.evaluable:
            return "–"
        is_pending = each.followup is not None and each.followup < window
        return f"Pending, day {number(each.followup or 0)}" if is_pending else "No"

    def cells(at: int, each: Patient) -> Sequence[str]:
        response = {None: "Pending", False: "No", True: "Yes"}[each.response]
        return (
            each.name or str(at + 1),
            grid.label(grid.index(each.level)),
            outcome(each),
            *[response] * rule.uses_response,
            *(each.covariates.get(name, "") for name in traits),
            "Not evaluable" if not each.evaluable else "Backfill" if each.backfill else "Cohort",
        )

    headings = ("Patient", "Dose", "DLT", *["Response"] * rule.uses_response, *traits, "Counts as")
    rows = [list(map(Cell, cells(*each))) for each in enumerate(consulted.patients)]
    return Table(list(map(Cell, headings)), rows)
