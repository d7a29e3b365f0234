"""What the protocol says of backfill and a second stage, and of how results were obtained."""

from collections.abc import Iterator
from typing import Any

from engine.common.wording import counted, listed, percent
from engine.designs.contract.design import Design
from engine.designs.rules import backfill
from engine.designs.rules.second_stage.comparison import NO_SUBSTITUTE
from engine.report.blocks import Block, CaptionedTable, Figure, Heading, Paragraph, Subject
from engine.results.figures import WHOLE_MEASURES
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation import trial_sample
from engine.simulation.snapshot import Snapshot
from engine.simulation.whole_trial import compared_trials


def outline(rule: Design[Any]) -> Iterator[Block]:
    if rule.second_stage:
        yield Paragraph(
            "Escalation is followed by a second stage, which ends in a go with a recommended "
            "phase II dose, or in no go."
            + " That dose may be lower than the one that escalation selects."
            * rule.second_stage.is_randomised
        )
    if rule.settings.has_parts:
        yield Figure("The parts of the trial.", Subject.SCHEMA)


def rules(rule: Design[Any]) -> Iterator[Block]:
    if rule.backfill:
        yield Heading("Backfill", 2)
        yield from map(Paragraph, rule.backfill_in_words())
    if (stage := rule.second_stage) is None:
        return
    yield Heading(f"Second stage: {stage.name}", 2)
    yield from map(Paragraph, rule.second_stage_in_words())
    if stage.is_randomised:
        yield Paragraph(NO_SUBSTITUTE, "who randomises, and how the allocation is concealed")
    yield CaptionedTable("Boundaries", stage.boundaries_caption, stage.boundaries())


def references(rule: Design[Any]) -> list[str]:
    later = rule.second_stage.references if rule.second_stage else ()
    return [*[backfill.REFERENCE] * bool(rule.backfill), *later]


def assumptions(snapshot: Snapshot) -> Iterator[Block]:
    study, designs = snapshot.study, snapshot.rules
    said = [
        *dict.fromkeys(each.second_stage.best_in_words() for each in designs if each.second_stage)
    ]
    if said:
        said.append("If there is no such dose, no go is right.")
    if any(each.backfill for each in designs):
        pairs = compared_trials(study.simulation.trials)
        said.append(
            f"To show what backfill buys, the first {counted(pairs, 'trial')} in each scenario "
            "were run again without it."
        )
    if share := study.timing.non_evaluable:
        said.append(
            f"Each patient had a {percent(share)} chance of not being evaluable, whatever their "
            "dose and outcome. Such patients were replaced, and are not counted among the patients."
        )
    if exact := [snapshot.designs[each] for each in snapshot.exact_designs]:
        months = "is not given"
        if study.simulation.exact is not True:
            trials = counted(min(study.simulation.trials, trial_sample.SIZE), "trial")
            months = f"comes from {trials} that were simulated"
        said.append(
            f"For {listed(exact)}, every possible trial was worked out instead, wherever the "
            "scenario has no subgroups. Those results have no Monte Carlo error. The length of "
            f"such a trial {months}."
        )
    if said:
        yield Paragraph(" ".join(said))


def results(whole: WholeTrial, design: int) -> Iterator[Block]:
    """Escalation's own results follow these."""
    errors = whole.escalation.error_note()
    if whole.staged:
        yield Heading("The whole trial", 2)
        yield Paragraph(
            f"{whole.both_stages.scope()}: {' '.join(verdict_of(whole, design).sentences)}"
        )
    for name, (caption, table) in whole.tables().items():
        yield CaptionedTable(name, f"{caption} {errors}", table)
    for measure in WHOLE_MEASURES if whole.staged else ():
        caption = f"{measure.heading}, by scenario. {measure.help} {errors}"
        yield CaptionedTable(measure.heading, caption, whole.both_stages.by_scenario(measure))
    if whole.staged:
        yield Heading("Escalation alone", 2)
