"""The Methods of a final report: the design as first planned, and each amendment."""

from collections.abc import Iterator

import numpy as np

from engine.common.wording import counted, day_in_words, listed, percent, sentences
from engine.conduct.changes import amendments_of
from engine.designs.catalogue.building import design_named, followed_position, with_design_alone
from engine.designs.design import Design
from engine.designs.rules.titration import Titration
from engine.designs.statement import Statement
from engine.report.blocks import Block, Heading, Item, Paragraph
from engine.study.blanks import BLANKS
from engine.study.model import Study
from engine.study.versions import version_name, versions_of
from resources import __version__

_EXACT = (
    "Clopper CJ, Pearson ES. The use of confidence or fiducial limits illustrated in the case of "
    "the binomial. Biometrika 1934;26:404–13."
)


def _aim(design: Design) -> str:
    if score := design.text.sought_score:
        return f"the dose with a mean toxicity score of {score}"
    if design.needs.response:
        return "the best dose, judged by both response and dose-limiting toxicity"
    aim = "the maximum tolerated dose (MTD)"
    if "target" in design.needs.ignores:
        return aim
    target = f"{percent(design.plan.target)}{design.text.over_cycles}"
    return f"{aim}, with a target rate of dose-limiting toxicity of {target}"


def _size(design: Design) -> str:
    plan, settings = design.plan, design.settings
    if design.fills_own_cohorts:
        return ""
    has_one_size = not (settings.sizes_vary or settings.cohort_sizes or design.rule(Titration))
    who, size = "Escalation" if settings.has_parts else "It", f", in cohorts of {plan.cohort_size}"
    return (
        f"{who} was planned for up to {counted(plan.max_patients, 'patient')}{size * has_one_size}."
    )


class Methods:
    def __init__(self, study: Study, position: int, cited: list[str] | None = None) -> None:
        """`cited` has the works of the arms before this one, and gains this one's."""
        self._study, first = study, versions_of(study)[0].study
        then = followed_position(first) if study.trial.amendments else position
        self._first = design_named(with_design_alone(first, then), None)
        self._last = design_named(with_design_alone(study, position), None)
        works = (*self._first.text.references, *self._last.text.references, _EXACT)
        self._works = [] if cited is None else cited
        self._works += [each for each in dict.fromkeys(works) if each not in self._works]

    def _cite(self, *works: str) -> str:
        numbers = (str(self._works.index(each) + 1) for each in works)
        return f" [{', '.join(numbers)}]" if works else ""

    def _as_planned(self) -> Iterator[Paragraph]:
        design, grid = self._first, self._first.plan.grid
        doses = [design.label(each) for each in np.flatnonzero(design.usable)]
        drugs = [each.name.strip() for each in grid.agents]
        lead = "As first planned, its" if self._study.trial.amendments else "Its"
        ladder = "; ".join(doses) if len(grid.shape) == 2 else listed(doses)
        subject = (
            "This arm" if self._study.within else f"This trial{f' of {listed(drugs)}' * all(drugs)}"
        )
        yield Paragraph(
            sentences(
                f"{subject} sought {_aim(design)}.",
                f"{lead} design was {design.about.in_full}{self._cite(*design.text.references)}.",
                f"The {grid.noun}s were {ladder}, and it started at {design.label(design.start)}.",
                _size(design),
            )
        )
        typed = " ".join(self._study.protocol_text.get("dlt", "").split())
        days = counted(design.plan.timing.dlt_window, "day")
        if (cycles := design.plan.timing.cycles) > 1:
            days = f"up to {cycles} cycles of {days}"
        watched = f"Each patient was watched for {days} for a dose-limiting toxicity (DLT)."
        if steps := grid.agents[0].step_up:
            watched += (
                f" Step-up doses were given on {steps.days_in_words}, and the first full dose on "
                f"day {steps.full_day}."
            )
        yield Paragraph(sentences(watched, typed), "" if typed else BLANKS["dlt"].prompt)

    def blocks(self) -> Iterator[Block]:
        study, last = self._study, self._last
        yield Heading("Methods")
        yield from self._as_planned()
        for amendment, changes in amendments_of(study):
            day, after = day_in_words(amendment.date), counted(amendment.after_patients, "patient")
            yield Paragraph(
                sentences(
                    f"Protocol version {amendment.version} took effect on {day}, after {after}.",
                    *(each.in_words() for each in changes),
                    f"The reason given was: “{amendment.reason.strip().rstrip('.')}”.",
                )
            )
        is_changed = last.about is not self._first.about
        kept = last.plan.first_prior and last.method.prior_settings()
        yield Paragraph(
            sentences(
                is_changed
                and f"The last design was {last.about.in_full}{self._cite(*last.text.references)}.",
                study.trial.amendments and "Each decision went by the version then in force.",
                kept and "Changes to the doses did not move the prior.",
                "A patient who was not evaluable was left out of the design's calculations.",
                f"Rates seen are given with exact 95% intervals{self._cite(_EXACT)}.",
                f"The analysis was made with Dosecraft {__version__}.",
            )
        )
        yield Heading(f"The rules, as protocol version {version_name(study)} states them", 2)
        yield from map(Item, Statement(last).all_rules())

    def references(self) -> Iterator[Block]:
        yield Heading("References")
        yield from (Item(work, number) for number, work in enumerate(self._works, start=1))
