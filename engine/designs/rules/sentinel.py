"""The sentinel: a dose's first patient is watched alone before anyone else gets that dose."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import SLACK, Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.designs.core.abilities import DosesBySubgroup
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Rule, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.study.declared import Kind, Setting
from engine.study.values import Frozen, Number


class SentinelSettings(Frozen):
    sentinel_days: Annotated[
        Number,
        Field(ge=0),
        Setting(
            Kind.NUMBER,
            "Days that the first patient at a dose is watched alone",
            "This patient is the sentinel. The rest of the cohort waits. 0 means no sentinel.",
            advanced=True,
        ),
    ] = 0


class Sentinel(Rule[SentinelSettings]):
    Settings = SentinelSettings
    keys = ("sentinel_days",)
    phase = Phase.ARRIVAL

    def __init__(self, settings: SentinelSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        self.days = settings.sentinel_days
        if self.days > (window := self.plan.timing.dlt_window):
            message = f"The DLT window has only {counted(window, 'day')}. Enter that or less."
            raise refusal(message, "sentinel_days")

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        return () if issubclass(method, DosesBySubgroup) else cls.keys

    def days_held(self, known: Trials, dose: Ints) -> Floats:
        """How much longer each trial's dose is kept for its first patient alone. 0 if it is not."""
        history = known.history
        if history.pending is None or history.followup is None:
            return np.zeros(len(known))
        here = (history.dose == dose[:, None]) & (dose >= 0)[:, None]
        left = np.where(here & history.pending, self.days - history.followup, 0).sum(axis=1)
        return np.where((here.sum(axis=1) == 1) & (left > SLACK), left, 0)

    def describe(self, text: MethodText[Any]) -> RuleText:
        days = counted(self.days, "day")
        rule = (
            f"The first patient at each dose is a sentinel, and is watched for {days} before "
            "anyone else gets that dose. A DLT in the sentinel ends that wait."
        )
        return RuleText([rule], f"At a new dose, watch the first patient for {days} first.")


RULE = Sentinel
