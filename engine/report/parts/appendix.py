"""The appendix: a report of the simulation."""

import math
from collections.abc import Iterator

from engine.common.tables import Cell, Table
from engine.common.wording import (
    DAYS_A_MONTH,
    counted,
    listed,
    number,
    percent,
    some_of,
    uncapitalised,
)
from engine.designs.core import literature, stand_ins
from engine.designs.rules.own_rules.protocol import sentences_of
from engine.designs.statement import Statement
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Item, Paragraph, Subject
from engine.report.parts import (
    course,
    earlier,
    evidence,
    examples,
    results,
    rules,
    scenarios,
    software,
)
from engine.report.parts.settings import settings_table
from engine.report.parts.writing import Writing
from engine.report.schema import most_by_part
from engine.results.own_rules import OWN_RULES, OwnRuleEffects
from engine.simulation import trial_sample
from engine.simulation.whole_trial import compared_trials
from engine.study.model import EVEN_ONSET

_ARRIVALS = {
    "poisson": "at random",
    "fixed": "evenly",
    "uniform": "with uniformly distributed gaps",
}
_AS_RUN = (
    "Each trial was simulated as it would be run. Every patient got the dose that the design "
    "advised on the day of their arrival. So a cohort was left early whenever the design would "
    "have gone down or stopped even with no further DLT in it."
)
_NO_OWN_RULES = " It was run without the numbered rules."
_WHOLE_COHORTS = (
    "Every simulated cohort was filled at the dose that the design gave it. A real trial leaves a "
    "cohort early if the design would go down or stop even with no further DLT in it. So it may "
    "treat fewer patients at toxic doses than these figures show."
)
_TOPICS = {
    "The design, the reason for it, and its diagram": "Dose-finding design; Rules",
    "The dose levels, and the starting dose with its reason": "Doses",
    "The outcomes, and the time over which they are assessed": "Outcomes",
    "Cohort sizes, the allocation of doses, and whether one may be skipped": "Rules",
    "Rules for stopping, and for the final selection": "Rules",
    "Backfill, expansion and randomisation, where the trial has them": "Backfill; Second stage",
    "The statistical model, its prior and its estimates": "Statistical details",
    "When decisions are taken, by whom, and how fast": "Dose decisions and staggered dosing",
    "Who is analysed, and missing or incomplete outcomes": "Missing outcomes",
    "How the dose for later trials is chosen": "The choice of phase II dose",
    "The sample size and its justification": "Sample size",
    "The scenarios, the reason for them, and the results": "Summary; The scenarios",
    "The number of simulated trials, and what they assume": "How the trials were simulated",
    "An example trial": "An example trial",
    "Software, versions and seed": "Software",
}


def appendix(writing: Writing, *, stands_alone: bool) -> Iterator[Block]:
    yield Heading("Appendix: report of the simulation", starts_page=not stands_alone)
    if stands_alone:
        yield Paragraph(f"{rules.objective(writing)} Its design is {writing.design.name}.")
    yield from evidence.summary(writing)
    yield from evidence.cautions(writing)
    yield Heading("How the trials were simulated", 2)
    yield from map(Paragraph, methods(writing))
    yield Heading("The scenarios", 2)
    yield from scenarios.rationale(writing)
    yield Paragraph(scenarios.standards(writing))
    yield from scenarios.tables(writing)
    if len(writing.snapshot.grid.shape) == 1:
        yield Figure("True DLT rates in each scenario, over all patients.", Subject.SCENARIOS)
    yield from results.of_the_design(writing)
    yield from results.of_the_comparators(writing)
    yield from _own_rules(writing)
    yield from course.results(writing)
    yield from earlier.what_borrowing_changes(writing)
    yield from results.on_random_curves(writing)
    yield Heading("An example trial", 2)
    yield from examples.example(writing)
    yield from examples.opening_pathways(writing.study, writing.design)
    yield from the_design(writing, stands_alone)
    yield from comparators(writing)
    yield from software.software(writing) if stands_alone else _index(writing)


def methods(writing: Writing) -> Iterator[str]:
    study, snapshot = writing.study, writing.snapshot
    trials, timing = study.simulation.trials, study.timing
    yield (
        f"Each design was simulated {counted(trials, 'time')} in each scenario. With that many, "
        f"the Monte Carlo standard error of a share is at most {50 / math.sqrt(trials):.1f} "
        "points. Every design met the same simulated patients, so that luck in the draw favours "
        "none."
    )
    yield (
        f"Patients arrived {_ARRIVALS[timing.accrual]}, at "
        f"{timing.accrual_per_day * DAYS_A_MONTH:.3g} a month. Each one's outcome was drawn from "
        f"the true rate at their dose. {_onset(writing)}"
    )
    yield _AS_RUN if study.simulation.as_run else _WHOLE_COHORTS
    if ranged := [each.name for each in snapshot.designs if each.settings.cohort_up_to]:
        yield f"For {listed(ranged)}, each cohort size in the range was equally likely."
    yield (
        f"Each patient had a {percent(timing.non_evaluable)} chance of not being evaluable, "
        "whatever their dose and outcome. Such patients were replaced, and are not counted among "
        "the patients."
        if timing.non_evaluable
        else "Every patient was evaluable, so a real trial may take longer and enrol more."
    )
    yield from course.how_simulated(writing)
    if any(each.sentinel for each in snapshot.designs):
        rest = "enrolment went on" if study.simulation.as_run else "the cohort was completed"
        yield f"A DLT in a sentinel ended the wait, and {rest} with no review."
    if any(each.needs.grades or each.within_patient for each in snapshot.designs):
        yield (
            "The draw that decided a patient's DLT also decided their worst grade. "
            f"{stand_ins.GRADES}"
        )
    if plans := [each.plan for each in snapshot.designs if each.needs.exposure]:
        yield (
            "A patient's AUC was log-normal, and the draw that decided their DLT also decided how "
            f"far it lay from the median. {stand_ins.of_exposure(plans[0])}"
        )
    if any(each.backfill for each in snapshot.designs) and not study.within:
        yield (
            f"To show what backfill buys, the first {counted(compared_trials(trials), 'trial')} in "
            "each scenario were run again without it."
        )
    if exact := [snapshot.design_names[each] for each in snapshot.exact_designs]:
        months = "is not given"
        if study.simulation.exact is not True:
            months = (
                f"comes from {counted(min(trials, trial_sample.SIZE), 'trial')} that were simulated"
            )
        yield (
            f"For {listed(exact)}, every possible trial was worked out instead, wherever the "
            "scenario has no subgroups. Those results have no Monte Carlo error, and they treat "
            f"every cohort whole. The length of such a trial {months}."
        )
    if study.simulation.fineness > 1:
        yield (
            f"Sampled posteriors used {study.simulation.fineness} times their usual number of "
            "points."
        )


def _onset(writing: Writing) -> str:
    window, later = number(writing.study.timing.dlt_window), dict[float, list[str]]()
    for each in (each for each in writing.study.scenarios if each.late_share != EVEN_ONSET):
        name = writing.snapshot.scenarios[writing.study.scenarios.index(each)]
        later.setdefault(each.late_share, []).append(f"“{name}”")
    even = f"DLT was equally likely at any time in the {window}-day window."
    if not later:
        return f"A {even}"
    shares = listed(f"{percent(share)} in {some_of(names, 5)}" for share, names in later.items())
    is_all = sum(map(len, later.values())) == len(writing.study.scenarios)
    if is_all and len(later) == 1:
        shares = f"{percent(next(iter(later)))} in every scenario"
    others = "" if is_all else f" Elsewhere a {even}"
    return f"The share of DLTs in the second half of the {window}-day window was {shares}.{others}"


def _own_rules(writing: Writing) -> Iterator[Block]:
    found = OwnRuleEffects(writing.snapshot)
    if not writing.design.settings.own_rules:
        return
    yield Heading(OWN_RULES, 2)
    yield Paragraph(found.scope)
    yield from map(Item, found.sentences(writing.position))
    table = found.table([writing.position], range(min(len(writing.snapshot.scenarios), 20)))
    yield CaptionedTable("Own rules", found.caption, table)


def the_design(writing: Writing, stands_alone: bool) -> Iterator[Block]:
    design = writing.design
    yield Heading(f"The trial’s design: {design.name}", 2)
    if stands_alone:
        later = design.second_stage.references if design.second_stage else ()
        cited = writing.cite(
            *design.text.references, *[literature.BACKFILL] * bool(design.backfill), *later
        )
        yield Paragraph(f"The design is {design.about.in_full}{cited}.")
        yield from map(Paragraph, Statement(design).all_rules())
        yield from rules.statistical_details(design, "Design details")
    yield from map(Paragraph, design.text.remarks())
    caption = f"Every setting that has an effect on {design.name}, defaults included."
    yield CaptionedTable("Settings", caption, settings_table(design))


def comparators(writing: Writing) -> Iterator[Block]:
    """Each is given by the settings in which it differs from the trial's design."""
    if not (others := [each for each in writing.snapshot.designs if each is not writing.design]):
        return
    yield Heading("The comparators", 2)
    shared = settings_table(writing.design).rows
    for design in others:
        lacking = [
            part for part in most_by_part(writing.design) if part not in most_by_part(design)
        ]
        own = [row for row in settings_table(design).rows if row not in shared]
        own = [row for row in own if row[1].text != "own_rules"]
        stated = sentences_of(design.method)
        settings = "; ".join(f"{uncapitalised(name.text)}: {value.text}" for name, _, value in own)
        yield Paragraph(
            f"{design.name}: the design is "
            f"{design.about.in_full}{writing.cite(*design.text.references)}."
            + (f" It was run without {listed(lacking or [''], 'or')}." if lacking else "")
            + (f" Its own settings were these: {settings}." if own else "")
            + (f" It had these rules of its own. {' '.join(stated)}" if stated else "")
            + (_NO_OWN_RULES if writing.design.settings.own_rules and not stated else "")
        )
    yield Paragraph("Their rules in full are in the study that this document carries.")


def _index(writing: Writing) -> Iterator[Block]:
    yield Heading("Where a reviewer will find each topic", 2)
    yield Paragraph(
        f"SPIRIT-DEFINE{writing.cite(literature.SPIRIT_DEFINE)} is the guideline for the protocols "
        "of dose-finding trials. This table may help in filling in the statistical part of its "
        "checklist. It is not that checklist, and it makes no claim of compliance."
    )
    rows = [[Cell(topic), Cell(place)] for topic, place in _TOPICS.items()]
    yield CaptionedTable(
        "Topics",
        "Topics, and their headings in this document.",
        Table([Cell("Topic"), Cell("Heading")], rows),
    )
