"""Staggered dosing: gaps between a dose's first patients. A sentinel is the simplest kind."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import counted, listed, number, ordinal
from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Rule, RuleText
from engine.designs.core.sizes import largest_cohort
from engine.designs.core.text import MethodText
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, Number

_LONGEST_GAP, _MOST_GAPS = 730, 20


class StaggerSettings(Frozen):
    sentinel_days: Annotated[
        Number,
        Field(ge=0),
        Setting(
            Kind.NUMBER,
            "Days that the first patient at a dose is watched alone",
            "This patient is the sentinel. The rest of the cohort waits. 0 means no sentinel.",
            advanced=True,
            applies=lambda values: not values["stagger_days"] or values["sentinel_days"],
        ),
    ] = 0
    stagger_days: Annotated[
        tuple[Annotated[Number, Field(ge=0, le=_LONGEST_GAP)], ...],
        Field(max_length=_MOST_GAPS),
        Setting(
            Kind.NUMBERS,
            "Days between the first patients at a new dose",
            "The gaps after the first patient, the second and so on, such as 28 14. The last gap "
            "repeats through that dose's first cohort.",
            advanced=True,
            applies=lambda values: not values["sentinel_days"] or values["stagger_days"],
        ),
    ] = ()


class Stagger(Rule[StaggerSettings]):
    Settings = StaggerSettings
    keys = ("sentinel_days", "stagger_days")
    phase = Phase.ARRIVAL

    @classmethod
    def made_from(cls, settings: StaggerSettings, method: Method[Any]) -> Sequence[Rule[Any]]:
        if settings.sentinel_days and settings.stagger_days:
            message = "A sentinel is the first of these gaps. Remove one or the other."
            raise refusal(message, "stagger_days")
        return [(Sentinel if settings.sentinel_days else Stagger)(settings, method)]

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        return () if issubclass(method, DosesBySubgroup) else cls.keys

    @property
    def first_cohorts(self) -> Ints:
        """The most patients that each dose's first cohort can have."""
        method = self.method
        if isinstance(method, FillsOwnCohorts):
            return np.full(method.doses, method.cohort_at_a_dose)
        if method.settings.sizes_vary:
            return np.full(method.doses, largest_cohort(method))
        return self.plan.sizes

    def gap_after(self, dose: Ints, given: Ints) -> Floats:
        """The days between each dose's last patient and its next, once it has had `given`."""
        gaps = np.array(self.settings.stagger_days, float)
        applies = (given > 0) & ((given <= len(gaps)) | (given < self.first_cohorts[dose]))
        return np.where(applies, gaps.take(given - 1, mode="clip"), 0)

    def days_held(self, dose: Ints, given: Ints, days_since: Floats, is_watched: Flags) -> Floats:
        """How much longer each dose is held, given the days since its last patient had it."""
        left = self.gap_after(dose, given) - days_since
        return np.where(left > SLACK, left, 0)

    def describe(self, text: MethodText[Any]) -> RuleText:
        gaps, sizes = self.settings.stagger_days, set(self.first_cohorts.tolist())
        steps = [
            f"the {ordinal(at + 1)} {'patient ' * (at == 1)}waits {counted(gap, 'day')} after the "
            f"{ordinal(at)}"
            for at, gap in enumerate(gaps, start=1)
        ]
        repeats = ""
        if max(sizes) > len(gaps) + 1:
            until = f"{max(sizes)} patients" if len(sizes) == 1 else "a whole cohort"
            repeats = f" The last gap then repeats until the dose has had {until}."
        rule = (
            f"Dosing is staggered. At each dose, {', and '.join(steps)}.{repeats} A DLT does not "
            "shorten a gap."
        )
        days = listed(map(number, gaps), "and then")
        return RuleText([rule], f"At a new dose, leave {days} days between patients.")


class Sentinel(Stagger):
    """A dose's first patient is watched alone. Their DLT ends the wait."""

    def __init__(self, settings: StaggerSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        self.days = settings.sentinel_days
        if self.days > (window := self.plan.timing.dlt_window):
            message = f"The DLT window has only {counted(window, 'day')}. Enter that or less."
            raise refusal(message, "sentinel_days")

    def gap_after(self, dose: Ints, given: Ints) -> Floats:
        return np.where(given == 1, self.days, 0)

    def days_held(self, dose: Ints, given: Ints, days_since: Floats, is_watched: Flags) -> Floats:
        return super().days_held(dose, given, days_since, is_watched) * is_watched

    def describe(self, text: MethodText[Any]) -> RuleText:
        days = counted(self.days, "day")
        rule = (
            f"The first patient at each dose is a sentinel, and is watched for {days} before "
            "anyone else gets that dose. A DLT in the sentinel ends that wait."
        )
        return RuleText([rule], f"At a new dose, watch the first patient for {days} first.")


RULE = Stagger
