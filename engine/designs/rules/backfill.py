"""Backfill: where a patient may go who arrives while no cohort has a seat.

Zhao, Yuan, Korn and Freidlin, Clin Cancer Res 2024;30:673.
"""

from dataclasses import dataclass

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import counted
from engine.designs.core.draws import drawn, first_of
from engine.designs.core.plan import Plan
from engine.designs.core.trials import highest
from engine.designs.rules.cohorts import check_level
from engine.study.whole_trial import Backfill


@dataclass(frozen=True)
class Census:
    """What backfill counts in each trial. Tables are [trial, dose]."""

    current: Ints
    known: Ints
    given: Ints
    """Pending patients too."""
    backfilled: Ints
    has_response: Flags
    """Whether one has been seen at the dose, or below it."""


class BackfillRule:
    def __init__(self, settings: Backfill, plan: Plan) -> None:
        self.settings, self.plan, doses = settings, plan, plan.grid.size
        check_level(settings.from_level, plan, "backfill", "from_level")
        if settings.from_level == doses:
            raise refusal(
                "Backfill goes below the current dose, so it can never be at the highest. Choose "
                "a lower dose.",
                "backfill",
                "from_level",
            )
        places = (doses - settings.from_level) * (settings.cap - 1)
        self.most_patients = min(places, settings.max_patients or places)

    def has_places(self, census: Census) -> Flags:
        """The doses that pass every test but those of toxicity."""
        settings, level = self.settings, np.arange(self.plan.grid.size)
        places = (census.known > 0) & (census.given < settings.cap)
        places &= (level >= settings.from_level - 1) & (level < census.current[:, None])
        if settings.max_patients:
            places &= (census.backfilled < settings.max_patients)[:, None]
        return places & census.has_response if settings.needs_response else places

    def chosen(self, is_open: Flags, uniforms: Floats) -> Ints:
        if self.settings.choose == "random":
            return drawn(is_open, uniforms)
        return highest(is_open) if self.settings.choose == "highest" else first_of(is_open)

    def cautions(self) -> list[Problem]:
        message = (
            "One cohort already gives a dose this many patients, so there will seldom be any "
            "backfill. Raise it."
        )
        return [Problem(("backfill", "cap"), message)] * (
            self.settings.cap <= self.plan.cohort_size
        )

    def in_words(self, safety: str, has_titration: bool) -> list[str]:
        """`safety` is the method's own test of a dose, as a sentence."""
        settings = self.settings
        lowest = f", and no lower than {self.plan.grid.in_a_sentence(settings.from_level - 1)}"
        choice = "one is drawn by lot"
        if settings.choose != "random":
            choice = f"the {settings.choose} is given"
        limit = (
            f" At most {counted(settings.max_patients or 0, 'patient')} are backfilled in all."
        ) * bool(settings.max_patients)
        return [
            "A patient who arrives while no cohort has a place may be given a lower dose. This is "
            "backfill. A dose is open for it if it is below the current dose"
            f"{lowest * (settings.from_level > 1)}, has a known outcome, is not closed, and has "
            f"fewer than {counted(settings.cap, 'patient')} in all."
            + " A response must also have been seen at that dose or below it."
            * settings.needs_response
            + f" {safety}" * bool(safety)
            + f" If several doses are open, {choice}.",
            "Nobody waits for a backfill patient. Once known, their outcome counts in every "
            f"decision and in the final selection.{limit}"
            + " There is no backfill while single patients are being treated." * has_titration
            + " Backfill ends when the last cohort is enrolled, or when escalation stops.",
        ]
