"""Backfill: where a patient may go who arrives while no cohort has a seat.

Zhao, Yuan, Korn and Freidlin, Clin Cancer Res 2024;30:673.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, sentences
from engine.designs.core.abilities import AllowsBackfill
from engine.designs.core.draws import drawn, first_of
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Rule, RuleText
from engine.designs.core.sizes import most_backfilled
from engine.designs.core.text import MethodText
from engine.designs.core.trials import highest
from engine.study.settings import DesignSettings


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


class BackfillRule(Rule[DesignSettings]):
    keys = ("backfill",)
    phase = Phase.BACKFILL

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        assert settings.backfill is not None
        limits = self.limits = settings.backfill
        self.plan.check_level(limits.from_level, "backfill", "from_level")
        if limits.from_level == method.doses:
            raise refusal(
                "Backfill goes below the current dose, so it can never be at the highest. Choose "
                "a lower dose.",
                "backfill",
                "from_level",
            )
        self.most_patients = most_backfilled(method)

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        """Backfill is stated for one drug."""
        return cls.keys if issubclass(method, AllowsBackfill) and order is DoseOrder.LADDER else ()

    def has_places(self, census: Census) -> Flags:
        """The doses that pass every test but those of toxicity."""
        limits, level = self.limits, np.arange(self.plan.grid.size)
        places = (census.known > 0) & (census.given < limits.cap)
        places &= (level >= limits.from_level - 1) & (level < census.current[:, None])
        if limits.max_patients:
            places &= (census.backfilled < limits.max_patients)[:, None]
        return places & census.has_response if limits.needs_response else places

    def chosen(self, is_open: Flags, uniforms: Floats) -> Ints:
        if self.limits.choose == "random":
            return drawn(is_open, uniforms)
        return highest(is_open) if self.limits.choose == "highest" else first_of(is_open)

    def describe(self, text: MethodText[Any]) -> RuleText:
        limits = self.limits
        lowest = f", and no lower than {text.label(limits.from_level - 1)}"
        choice = f"the {limits.choose} is given"
        where = [
            "A patient who arrives while no cohort has a place may be given a lower dose. This is "
            "backfill. A dose is open for it if it is below the current dose"
            f"{lowest if limits.from_level > 1 else ''}, has a known outcome, is not closed, and "
            f"has fewer than {counted(limits.cap, 'patient')} in all.",
            limits.needs_response
            and "A response must also have been seen at that dose or below it.",
            text.backfill_test,
            "If several doses are open, "
            f"{'one is drawn by lot' if limits.choose == 'random' else choice}.",
        ]
        has_singles = getattr(self.settings, "titration", False) and self.plan.cohort_size > 1
        when = [
            "Nobody waits for a backfill patient. Once known, their outcome counts in every "
            "decision and in the final selection.",
            limits.max_patients
            and f"At most {counted(limits.max_patients, 'patient')} are backfilled in all.",
            has_singles and "There is no backfill while single patients are being treated.",
            "Backfill ends when the last cohort is enrolled, or when escalation stops.",
        ]
        message = (
            "One cohort already gives a dose this many patients, so there will seldom be any "
            "backfill. Raise it."
        )
        is_small = limits.cap <= self.plan.cohort_size
        return RuleText(
            [sentences(*where), sentences(*when), *text.conflict_rule_in_words()],
            "Backfill meanwhile.",
            cautions=[Problem(("backfill", "cap"), message)] if is_small else [],
        )


RULE = BackfillRule
