"""A real trial's evidence as tables, for the committee's pack and the final report."""

from collections.abc import Iterator, Sequence

import numpy as np

from engine.common.arrays import Floats
from engine.common.tables import Cell, Table
from engine.common.wording import counted, day_in_words, listed, number, percent
from engine.conduct.advice import Consultation
from engine.conduct.alerts import ALERT_NAMES
from engine.conduct.posterior import model_of, own_curves
from engine.conduct.what_if import Answer
from engine.designs.priors.ladder_priors import target_range
from engine.patients.course import PatientCycles, day_of_dlt
from engine.patients.real import Patient
from engine.posterior.weighted_curves import Curves
from engine.report.advice_words import dose_of, dose_table, full_dose
from engine.report.blocks import CaptionedTable
from engine.report.standing import interval_in_words, todays_headline

_MOST_DOSES = 10
NOT_RECORDED = "not recorded"


def table_of(headings: Sequence[str], rows: Sequence[Sequence[str | Cell]]) -> Table:
    cells = [[each if isinstance(each, Cell) else Cell(each) for each in row] for row in rows]
    return Table(list(map(Cell, headings)), cells)


def _chance(value: float) -> Cell:
    """A chance must never read as certain, or as impossible."""
    text = "<1%" if value < 0.005 else ">99%" if value >= 0.995 else percent(value, 0)
    return Cell(text, value=float(value))


def _with_interval(patients: int, events: int) -> str:
    return f"{percent(events / patients, 0)} ({interval_in_words(patients, events)})"


def _ranges(consulted: Consultation) -> tuple[Floats, Floats, str]:
    """The 90% interval of each estimate, and where it comes from."""
    figures = consulted.belief.figures
    for key in ("score", "toxicity"):
        if not np.isnan(figures.get(f"{key}_lower", np.nan)).all():
            return figures[f"{key}_lower"], figures[f"{key}_upper"], "the model's"
    if "score" in figures:
        return figures["score"] * np.nan, figures["score"] * np.nan, ""
    if curves := own_curves(consulted):
        lower, upper = np.full((2, len(curves.rates)), np.nan)
        known = ~np.isnan(curves.rates[:, 0])
        lower[known], upper[known] = Curves(curves.rates[known], curves.weights).quantiles(
            [0.05, 0.95]
        )
        return lower, upper, "the model's"
    return (
        figures["own_lower"],
        figures["own_upper"],
        "that of the dose's own patients, under Jeffreys' prior",
    )


def evidence(consulted: Consultation, *, is_final: bool = False) -> Iterator[CaptionedTable]:
    """What was seen at each dose with the design's estimates, and then any model's chances."""
    advice, grid, trial = consulted.advice, consulted.data.design.plan.grid, consulted.status.trial
    brief, (lower, upper, source) = dose_table(grid, advice, _MOST_DOSES), _ranges(consulted)
    labels = {label: dose for dose, label in grid.labels_in_use().items()}
    doses, rows = [labels[row[0].text] for row in brief.rows], list[list[str | Cell]]()
    is_score = "score" in consulted.belief.figures
    for dose, (label, _, estimate, status) in zip(doses, brief.rows, strict=True):
        patients, dlts = int(trial.patients[0, dose]), int(trial.dlts[0, dose])
        seen = _with_interval(patients, dlts) if patients else ""
        text = (
            ""
            if estimate.value is None
            else estimate.text
            if is_score
            else percent(estimate.value, 0)
        )
        if text and not np.isnan(lower[dose]):
            span = f"{100 * lower[dose]:.0f} to {percent(upper[dose], 0)}"
            text += f" ({lower[dose]:.2f} to {upper[dose]:.2f})" if is_score else f" ({span})"
        notes = [
            each
            for each in status.text.split(", ")
            if not (is_final and each in ("next", "backfill"))
        ]
        rows.append([label, str(patients), str(dlts), seen, text, ", ".join(notes)])
    estimated = brief.headings[2].text + " (90% interval)" * bool(source)
    headings = "Dose", "Evaluable", "DLTs", "Rate seen (95% interval)", estimated, "Status"
    caption = [
        f"Known {'first-cycle ' * (trial.later is not None)}outcomes at each dose.",
        "The interval of the rate seen is exact.",
        "The design's estimate may draw on other doses too.",
        *[f"Its interval is {source}."] * bool(source),
        *["“Best so far” is what the design would select if the trial ended now."]
        * (not advice.stop and not consulted.status.looks),
        *["Untried doses are left out."] * (len(doses) < len(grid.in_use) - len(grid.removed)),
    ]
    yield CaptionedTable("Doses", " ".join(caption), table_of(headings, rows))
    yield from _chances(consulted, doses)


def _chances(consulted: Consultation, doses: Sequence[int]) -> Iterator[CaptionedTable]:
    design, figures = consulted.data.design, consulted.belief.figures
    if (model := model_of(design)) is None:
        return
    low, high = design.text.sought_interval or target_range(design.plan.target)
    seen = design.as_seen(consulted.data.trial)

    def above(rate: float) -> Floats:
        return design.view.widen_table(model.chances_above(seen, rate), np.nan)[0]

    if "on_target" in figures and "underdose" in figures:
        under, over = figures["underdose"], figures["overdose"]
    else:
        under, over = 1 - above(low), above(high)
    columns = {
        f"Under target (below {percent(low)})": under,
        f"On target ({percent(low)} to {percent(high)})": np.maximum(1 - under - over, 0),
        f"Over target (above {percent(high)})": over,
    }
    if "overdose" in figures and "underdose" not in figures:
        columns[f"Above the target of {percent(design.plan.target)}"] = above(design.plan.target)
    rows: list[list[str | Cell]] = [
        [design.plan.grid.label(dose), *(_chance(each[dose]) for each in columns.values())]
        for dose in doses
        if not np.isnan(over[dose])
    ]
    caption = (
        f"The model's chances of where each dose's true DLT rate{design.text.over_cycles} lies."
    )
    if "underdose" in figures and (limit := consulted.belief.others.get("overdose_limit")):
        caption += (
            f" A dose is closed if its chance of being over target is above {percent(limit)}."
        )
    yield CaptionedTable("Chances", caption, table_of(["Dose", *columns], rows))


def _dose_at_dlt(consulted: Consultation, patient: Patient) -> str:
    dose, cycles = dose_of(consulted, patient), PatientCycles(patient, consulted.data.study.timing)
    notes = ["step-up"] * patient.step_up_dlt + ["not evaluable"] * (not patient.evaluable)
    if patient.late_dlt and (cycle := cycles.dlt_cycle):
        dose = full_dose(consulted, cycles.level_in(cycle))
        notes.insert(0, f"late, in cycle {cycle}")
    return dose + f" ({', '.join(notes)})" * bool(notes)


def dlt_listing(consulted: Consultation) -> Iterator[CaptionedTable]:
    study, uses_response = consulted.data.study, consulted.data.design.needs.response
    rows = [
        [
            each.name,
            _dose_at_dlt(consulted, each),
            # In such a design an undated list's follow-up is the days watched for a response.
            NOT_RECORDED
            if each.followup is None or (uses_response and each.watched is None)
            else number(day_of_dlt(study, each) or 0),
            each.event or NOT_RECORDED,
            NOT_RECORDED if each.grade is None else str(each.grade),
        ]
        for each in consulted.roster.named
        if each.had_any_dlt
    ]
    if rows:
        caption = (
            f"Each DLT. The day counts from the first dose, on day {1 if study.step_up else 0}."
        )
        yield CaptionedTable(
            "DLTs", caption, table_of(("Patient", "Dose", "Day", "Event", "Grade"), rows)
        )


def why_not_evaluable(patient: Patient) -> str:
    if patient.why.strip():
        return patient.why.strip()
    if patient.step_up_dlt:
        return "step-up DLT"
    return "left early" if patient.left else f"reason {NOT_RECORDED}"


def _unsettled(patient: Patient) -> str:
    days = "" if patient.followup is None else f" on day {number(patient.followup)}"
    if patient.left:
        why = f": {patient.why.strip()}" if patient.why.strip() else ""
        return f"{'Left' if patient.evaluable else 'Not evaluable. Left'}{days}{why}"
    return f"Not evaluable: {why_not_evaluable(patient)}"


def unsettled(consulted: Consultation) -> Iterator[CaptionedTable]:
    """Who is not evaluable and why, who is pending and until when, and any weights."""
    design, data, weights = consulted.data.design, consulted.data, dict[str, float]()
    if design.weighs_pending and (seen := design.as_seen(data.trial)).pending[0]:
        assert seen.history.pending is not None
        places = np.flatnonzero(seen.history.pending[0]).tolist()
        names = (data.rows[at].name or str(at + 1) for at in places)
        weights = dict(zip(names, design.method.pending_weights(seen).tolist(), strict=True))
    awaited, rows = {each.row: each for each in consulted.advice.awaiting}, []
    for row, each in enumerate(consulted.roster.named, start=1):
        if wait := awaited.get(row):
            when = f"for {counted(wait.days_left, 'more day')}"
            is_watched = not each.dlt and each.days(False) < data.study.timing.dlt_window
            state = f"{'Pending' if is_watched else 'Response pending'} "
            state += f"until {day_in_words(wait.until)}" if wait.until else when
        elif each.left or not each.evaluable:
            state = _unsettled(each)
        else:
            continue
        weight = f"{weights[each.name]:.2f}" if each.name in weights else ""
        rows.append([each.name, dose_of(consulted, each), state, *[weight] * bool(weights)])
    if rows:
        caption = "The patients whose outcome is not known, or does not count."
        caption += " A weight of 1 is that of a whole window with no DLT." * bool(weights)
        headings = "Patient", "Dose", "Standing", *["Weight"] * bool(weights)
        yield CaptionedTable("Unsettled", caption, table_of(headings, rows))


def responses(consulted: Consultation) -> Iterator[CaptionedTable]:
    """Of everyone who has been assessed, whether or not they are evaluable for a DLT."""
    groups: dict[int, list[Patient]] = {}
    for each in consulted.roster.named:
        if each.response is not None:
            groups.setdefault(consulted.roster.group_of(each), []).append(each)
    parts = [(dose_of(consulted, own[0]), own) for _, own in sorted(groups.items())]
    parts += [("All doses", [each for _, own in parts for each in own])] * (len(parts) > 1)
    rows = []
    for label, own in parts:
        count, responded = len(own), sum(bool(each.response) for each in own)
        rate = _with_interval(count, responded)
        rows.append([label, str(count), str(responded), rate])
    if rows:
        caption = "Responses among the patients who have been assessed, with exact intervals."
        headings = "Dose", "Assessed", "Responses", "Rate (95% interval)"
        yield CaptionedTable("Responses", caption, table_of(headings, rows))


def selection_in_words(consulted: Consultation, none: str = "No dose") -> str:
    doses = np.flatnonzero(consulted.selected)
    return "; ".join(map(consulted.data.design.label, doses)) or none


def answers_table(heading: str, answers: Sequence[Answer]) -> Table:
    rows = []
    for each in answers:
        if each.consulted is None:
            rows.append([each.question, f"No answer. {each.refusal}", ""])
            continue
        found = each.consulted
        alerts = dict.fromkeys(ALERT_NAMES[alert.code] for alert in found.advice.alerts)
        flagged = f" Alert: {listed(alerts)}." if alerts else ""
        rows.append([each.question, todays_headline(found) + flagged, selection_in_words(found)])
    return table_of((heading, "The next step would be", "It would select"), rows)
