"""The scenarios: why these, their true rates, and who is in their subgroups."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number, percent, some_of, uncapitalised
from engine.designs.core.correct_doses import EXCESS_MARGIN, TOO_TOXIC_MARGIN
from engine.patients.traits import RESPONSE
from engine.report.blocks import Block, CaptionedTable, Paragraph
from engine.report.parts.writing import Writing
from engine.results.borrowing import SCENARIOS_IN_WORDS, Borrowing
from engine.results.grades import exposure_in, true_medians
from engine.results.verdict import excess_in_words
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.cycles import shape_of
from engine.study.doses import DoseGrid
from engine.study.generated import FLAT_ODDS_RATIO, NEIGHBOUR_ODDS_RATIO, STEEP_ODDS_RATIO
from engine.study.indicators import when_in_words

MOST_SCENARIOS = 20
"""The most scenarios for which a document gives results dose by dose."""
_SIGNS = "*†‡§¶#"
_MEDIAN, _STEP_UP = "median AUC", "step-up DLT"


def standards(writing: Writing) -> str:
    """Which dose counts as right."""
    study, designs = writing.study, writing.snapshot.designs
    within = f" So is any dose within {number(100 * (study.correct_within or 0))} points of it."
    mtd = (
        "For a design that seeks the MTD, a dose is right if its true DLT rate is the nearest to "
        f"the target.{within if study.correct_within else ''} If even the lowest dose is more than "
        f"{number(100 * TOO_TOXIC_MARGIN)} points above the target, selecting none is right."
    )
    stages = [each.second_stage.best_in_words() for each in designs if each.second_stage]
    said = [
        *[mtd] * (not all(each.about.best_dose for each in designs)),
        *(each.about.best_dose for each in designs),
        *(
            f"{each.name} is judged by the DLT rate{each.text.over_cycles}."
            for each in designs
            if each.reads_later_cycles
        ),
        *(
            f"For {each.name}, a level is too high if its step-up doses, or lower ones, have a "
            f"true DLT rate over {percent(min(each.plan.target + EXCESS_MARGIN, 1))}."
            for each in designs
            if each.step_up_apart
        ),
        *stages,
        *["If a second stage has no dose to end on, no go is right."] * bool(stages),
        "A dose is too high if it is more toxic than the MTD, or than a design's own limit.",
        excess_in_words(study.target),
    ]
    return " ".join(dict.fromkeys(filter(None, said)))


def coverage(writing: Writing) -> str:
    snapshot = writing.snapshot
    sought = np.zeros(snapshot.grid.size, bool)
    for scenario in range(len(snapshot.scenarios)):
        judged = snapshot.correct_by_curve(scenario, writing.position)
        for curve in np.flatnonzero(snapshot.truth(scenario).shares).tolist():
            sought |= judged[curve].correct
    sought = sought[snapshot.grid.available]
    hopeless = (
        "No scenario lacks a right dose, so they do not show whether it stops when it should."
    )
    if without := len(snapshot.without_right_dose):
        hopeless = f"In {'one' if without == 1 else without} of them, no dose is right."
    doses = (
        "Every dose is"
        if sought.all()
        else f"Of the {len(sought)} doses, {sought.sum()} {'is' if sought.sum() == 1 else 'are'}"
    )
    return f"{doses} right for {writing.design.name} in at least one scenario. {hopeless}"


def rationale(writing: Writing) -> Iterator[Paragraph]:
    study, count, covered = writing.study, len(writing.snapshot.scenarios), coverage(writing)
    opening = (
        f"The true rates are unknown, so the design was tried in {counted(count, 'scenario')}."
    )
    if study.scenarios:
        yield from writing.completed(f"{opening} {covered}", "scenarios")
        return
    shapes = (
        f" In the steep scenarios they grow {number(STEEP_ODDS_RATIO)}-fold, and in the flat ones "
        f"{number(FLAT_ODDS_RATIO)}-fold. In a cliff, the rate leaps from well below the target to "
        "well above it."
    )
    yield Paragraph(
        f"{opening} They were generated from the doses and the target, and not picked for their "
        f"results. {covered} In most, the odds of a DLT grow {number(NEIGHBOUR_ODDS_RATIO)}-fold "
        f"from one dose to the next.{shapes if study.generated_scenarios == 'varied' else ''}"
        + (f" {SCENARIOS_IN_WORDS}" if Borrowing(writing.snapshot).telling[0] is not None else "")
    )


def dose_headings(grid: DoseGrid) -> list[Cell]:
    """The headings for a table whose rows come from `rows_by_first_drug`."""
    has_two, last = len(grid.shape) == 2, grid.ladders[-1]
    doses = (last.in_words(dose, with_name=has_two) for dose in last.steps)
    return [Cell("Scenario and first drug" if has_two else "Scenario"), *map(Cell, doses)]


def rows_by_first_drug(grid: DoseGrid, words: list[str], cells: list[Cell]) -> list[list[Cell]]:
    """A cell for each dose, as one row, or with two drugs as a row for each dose of the first."""
    cells = [Cell("Left out") if dose in grid.gaps else each for dose, each in enumerate(cells)]
    width, rows = grid.shape[-1], []
    for row, at in enumerate(range(0, len(cells), width)):
        amount = [grid.ladders[0].in_words(row, with_name=True)] * (len(grid.shape) == 2)
        rows.append([Cell(", ".join(words + amount)), *cells[at : at + width]])
    return rows


def _signs(whole: WholeTrial) -> dict[str, str]:
    """The sign that marks each goal's doses, by the goal's label."""
    goals = [*whole.escalation.goals, *(whole.both_stages.goals if whole.staged else ())]
    tags = dict.fromkeys(each.tag for each in goals)
    return {tag: _SIGNS[at % len(_SIGNS)] * (1 + at // len(_SIGNS)) for at, tag in enumerate(tags)}


def _rates_table(whole: WholeTrial, scenarios: range) -> Table:
    snapshot, signs = whole.snapshot, _signs(whole)
    rows: list[list[Cell]] = []
    reads_response = any(RESPONSE in each.reads for each in snapshot.designs)
    cycles = snapshot.study.timing.cycles
    over_all = f"DLT over {cycles} cycles"
    for scenario in scenarios:
        truth, best = snapshot.truth(scenario), whole.best_tags(scenario)
        for curve in np.flatnonzero(truth.shares).tolist():
            goals = whole.escalation.goals
            sought = {each.tag: whole.escalation.sought(each, scenario, curve) for each in goals}
            by_all = {e.tag for e in goals if snapshot.designs[e.designs[0]].reads_later_cycles}
            curves = {"DLT": truth.curves[curve]}
            if cycles > 1:
                curves = {"DLT in cycle 1": truth.curves[curve].round(3)}
                curves[over_all] = truth.cumulative_curves[curve].round(2)
            if steps := truth.scenario.step_up_toxicity:
                curves[_STEP_UP] = np.array(steps, float)
            if truth.response_curves is not None and reads_response:
                curves["response"] = truth.response_curves[curve]
            if any(each.needs.grades for each in snapshot.designs):
                curves["grade 2 or worse"], curves["DLT of grade 4 or 5"] = (
                    each[curve].round(3) for each in truth.grade_curves
                )
            if (exposure := exposure_in(snapshot)) and truth.scenario.auc:
                curves[_MEDIAN] = true_medians(truth, exposure)
            for outcome, rates in curves.items():
                words = [
                    str(truth.scenario.name),
                    *[truth.names[curve]] * (len(truth.curves) > 1),
                    *[outcome] * (len(curves) > 1),
                ]
                cells = []
                for dose, rate in enumerate(rates.tolist()):
                    tags = [tag for tag, doses in sought.items() if dose in doses]
                    tags += best.get(dose, [])
                    tags = [tag for tag in tags if (tag in by_all) == (outcome == over_all)]
                    tags *= outcome != _STEP_UP
                    text = number(rate) if outcome == _MEDIAN else percent(rate)
                    cells.append(Cell(text, "".join(map(signs.__getitem__, tags)), rate))
                rows += rows_by_first_drug(snapshot.grid, words, cells)
    return Table(dose_headings(snapshot.grid), rows)


def _subgroups_table(snapshot: Snapshot, scenarios: range) -> Table:
    rows = [
        [
            Cell("" if at else str(truth.scenario.name)),
            Cell(truth.names[at]),
            Cell(when_in_words(each.when)),
            Cell(percent(truth.shares[at], 1), value=float(truth.shares[at])),
        ]
        for truth in map(snapshot.truth, scenarios)
        for at, each in enumerate(truth.scenario.subgroups)
    ]
    return Table([*map(Cell, ("Scenario", "Subgroup", "Who is in it", "Share of patients"))], rows)


def tables(writing: Writing) -> Iterator[Block]:
    whole, snapshot, name = writing.whole, writing.snapshot, "Scenarios"
    scenarios = range(len(snapshot.scenarios))
    key = "; ".join(f"{sign} {uncapitalised(tag)}" for tag, sign in _signs(whole).items())
    yield CaptionedTable(
        name, f"True rates in each scenario ({key}).", _rates_table(whole, scenarios)
    )
    if (subgroups := _subgroups_table(snapshot, scenarios)).rows:
        caption = (
            "The subgroups of each scenario. A patient belongs to the first that fits. "
            "Characteristics are drawn independently of each other."
        )
        yield CaptionedTable(f"{name}, subgroups", caption, subgroups)
    stated = [snapshot.truth(each).scenario for each in scenarios]
    by_factors = defaultdict(list)
    for each in (each for each in stated if each.later_cycles):
        by_factors[each.later_cycles or ()].append(f"“{each.name}”")
    for factors, names in by_factors.items():
        shape = shape_of(factors)
        is_named = shape and all(name.endswith(f", {shape}”") for name in names)
        where = f"the {shape} scenarios" if is_named else some_of(names, MOST_SCENARIOS)
        yield Paragraph(
            f"In {where}, the later cycles have factors of {listed(map(number, factors))}."
        )
    if correlated := [
        f"{number(each.correlation)} in “{each.name}”" for each in stated if each.correlation
    ]:
        yield Paragraph(
            "Response and DLT were drawn from normal scores with a correlation of "
            f"{listed(correlated)}."
        )
