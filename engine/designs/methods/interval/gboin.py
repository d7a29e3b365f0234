"""BOIN on toxicity scores.

Each score is a share z of the top score. The mean Σz/n takes the place of the DLT rate y/n, and is
compared with BOIN's boundaries for the target share.

Mu et al., JRSS C 2019;68:289.
"""

from dataclasses import replace
from typing import Annotated, ClassVar

from engine.common.arrays import NO_DOSE
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions
from engine.designs.core.elimination import chance_above
from engine.designs.core.trials import Trials
from engine.designs.methods.interval.boin import Boin, BoinText
from engine.designs.methods.interval.parts.design import IntervalSettings
from engine.designs.methods.parts.scored import BEST_DOSE, Scored, ScoredText, ScoreSettings
from engine.designs.rules.titration import Titration
from engine.study.declared import Kind, Setting
from engine.study.values import Rate


class GboinSettings(IntervalSettings, ScoreSettings):
    format_1_keys = ("stop_at_patients",)

    interval: Annotated[
        tuple[Rate, Rate] | None,
        Setting(
            Kind.RATE_RANGE,
            "Acceptable range of mean scores, in per cent of the top score",
            "It must have the target inside it. Leave it empty for the usual one.",
            advanced=True,
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "A dose with three or more patients is closed, with all above it, when the chance "
            "that its mean score exceeds the target passes this value.",
            when_on=0.95,
        ),
    ] = 0.95


class Gboin(Scored[GboinSettings]):
    Settings: ClassVar[type[GboinSettings]] = GboinSettings
    inner: Boin
    needs = replace(Scored.needs, conflicting_keys=Titration.keys)
    Inner = Boin


class GboinText(ScoredText[GboinSettings]):
    method: Gboin
    about = About(
        title="gBOIN",
        full_name="Bayesian optimal interval design on toxicity scores",
        summary=(
            "A BOIN in which each grade counts as a part of a DLT. It aims at a mean score, and "
            "not at a DLT rate."
        ),
        assumes="that toxicity rises with dose, and scores that you can defend.",
        rank=34,
        rationale=(
            "It compares the mean toxicity score with two fixed boundaries, so that the grade of "
            "each event bears on the dose."
        ),
        references=(literature.GBOIN, literature.BOIN),
        best_dose=BEST_DOSE,
        suggested_for=("grades",),
        purpose=Purpose.GRADES,
    )
    Inner = BoinText
    inner: BoinText
    backfill_test = BoinText.backfill_test

    def reason(self, trial: Trials, decision: Decisions) -> str:
        scored, inner, current = self.method.scored(trial), self.method.inner, trial.current[0]
        if current == NO_DOSE or decision.closed[0, current]:
            dose = int(inner.too_toxic(scored.patients, scored.dlts)[0].argmax())
            chance = chance_above(self.method.aim, scored.patients[0, dose], scored.dlts[0, dose])
            return (
                f"{self.scores_at(trial, dose)}. The chance that its true mean is above the target "
                f"is {percent(chance, 1)}, so it is closed, with all above it."
            )
        if (conflict := inner.conflict(scored)) and conflict.exists[0]:
            return (
                f"{self.scores_at(trial, conflict.level[0])}, with its backfill. So the doses from "
                f"there to {self.label(current)} are judged together."
            )
        return self.scores_at(trial, current) + self.inner.call_in_words(scored, decision)

    def choices(self) -> list[tuple[str, str]]:
        low, high = map(self.as_score, self.method.inner.boundaries)
        return [
            (f"Mean score here {low} or less:", "go up, if a dose there is open"),
            ("Between the two:", "stay"),
            (f"{high} or more:", "go down"),
        ]

    def conflict_rule_in_words(self) -> list[str]:
        return self.inner.conflict_rule_in_words()

    def rules_in_words(self) -> list[str]:
        low, high = map(self.as_score, self.method.inner.boundaries)
        return [
            self.opening_in_words(),
            self.scores_in_words(),
            "The dose rises one level if the mean score of all patients at the current dose is "
            f"{low} or less, and falls one level if it is {high} or more. Otherwise, or if there "
            "is no open dose in that direction, it stays.",
            *self.inner.closing_in_words("mean score"),
            "At the end, the mean scores of the open doses that were tried are smoothed so that "
            "they rise with dose (isotonic regression), and the dose nearest the target is "
            "selected."
            + (
                f" A dose estimated above {high} is not selected."
                if self.settings.bound_mtd
                else ""
            ),
        ]


METHOD, TEXT = Gboin, GboinText
