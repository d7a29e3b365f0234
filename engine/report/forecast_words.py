"""A forecast in the words and tables that the window, the command and the pack share."""

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, counted, percent, sentences
from engine.conduct.advice import Consultation
from engine.conduct.forecast import Forecast
from engine.results.summaries import in_100
from engine.simulation.measures import Measures, Result


def _whole(measures: Measures, key: str, otherwise: str) -> float:
    """A figure of both stages, if the design has two."""
    return float(measures.get(f"whole_{key}", measures.get(otherwise)))


def _to_come(consulted: Consultation, result: Result) -> tuple[float, float, float]:
    """The further patients, the further DLTs and the months, on average."""
    measures, trial = result.measures, consulted.status.trial
    off_the_arms = consulted.status.looks.left_out if consulted.status.looks else []
    enrolled = trial.enrolled[0] - len(off_the_arms)
    dlts = trial.dlts.sum() - sum(each.dlt for each in off_the_arms)
    return (
        max(_whole(measures, "patients", "total_patients") - enrolled, 0),
        max(_whole(measures, "dlts", "total_dlts") - dlts, 0),
        _whole(measures, "duration", "duration") / DAYS_A_MONTH,
    )


def _likeliest(consulted: Consultation, result: Result) -> tuple[str, float]:
    measures = result.measures
    shares = np.ravel(measures.selection)
    if measures.no_selection >= shares.max():
        return "no dose", measures.no_selection
    return consulted.data.design.label(int(shares.argmax())), float(shares.max())


def forecast_in_words(consulted: Consultation, found: Forecast) -> str:
    """What the last scenario, which follows the data, gives."""
    result = found.results[-1]
    dose, share = _likeliest(consulted, result)
    patients, dlts, months = _to_come(consulted, result)
    who = "escalation" if consulted.data.design.second_stage else "the trial"
    return sentences(
        f"As the data suggest, {who} most often selects {dose}: in {in_100(share)} of 100 trials.",
        f"On average {patients:.1f} more patients are treated, {dlts:.1f} more DLTs are seen, and "
        f"it ends in {months:.1f} months.",
    )


def forecast_in_brief(consulted: Consultation, found: Forecast) -> str:
    result = found.results[-1]
    dose, share = _likeliest(consulted, result)
    patients, dlts, months = _to_come(consulted, result)
    return (
        f"It most often selects {dose}: in {in_100(share)} of 100 trials. The dose that it selects "
        f"is too high in {in_100(result.measures.too_high_selection)} of 100. On average it takes "
        f"{patients:.1f} more patients, {dlts:.1f} more DLTs and {months:.1f} months."
    )


def forecast_table(consulted: Consultation, found: Forecast) -> tuple[str, Table]:
    """A row for each scenario, with its caption."""
    has_stage = bool(consulted.data.design.second_stage)
    headings = ["If the truth is", "Most often selects", "Right dose", "Too high", "No dose"]
    headings += [*["Go"] * has_stage, "More patients", "More DLTs", "Months"]
    rows = []
    for each in (found.results[-1], *found.results[:-1]):
        measures, (dose, share) = each.measures, _likeliest(consulted, each)
        shares = [measures.correct_selection, measures.too_high_selection, measures.no_selection]
        shares += [measures.get("go")] * has_stage
        rows.append(
            [
                Cell(each.scenario),
                Cell(f"{dose} ({percent(share, 0)})"),
                *(Cell(percent(value, 0), value=value) for value in shares),
                *(Cell(f"{value:.1f}", value=value) for value in _to_come(consulted, each)),
            ]
        )
    caption = (
        f"The rest of the trial, simulated {counted(found.results[-1].trials or 0, 'time')} in "
        "each scenario. Patients, DLTs and months are means, counted from today."
    )
    return caption, Table(list(map(Cell, headings)), rows)


def forecast_by_dose(consulted: Consultation, found: Forecast) -> tuple[str, Table]:
    measures, grid = found.results[-1].measures, consulted.data.design.plan.grid
    figures = map(np.ravel, (measures.selection, measures.patients, measures.dlts))
    rows = [
        [
            Cell(grid.label(dose)),
            Cell(percent(share, 0), value=share),
            *(Cell(f"{each:.1f}", value=each) for each in (patients, dlts)),
        ]
        for dose, (share, patients, dlts) in enumerate(zip(*figures, strict=True))
        if grid.available[dose] and (grid.size <= 10 or share >= 0.005 or patients >= 0.05)
    ]
    headings = "Dose", "Selected", "Patients at the end", "DLTs at the end"
    stage = " in escalation" if consulted.data.design.second_stage else ""
    caption = f"As the data suggest, by dose{stage}. The counts include those so far."
    return caption, Table(list(map(Cell, headings)), rows)
