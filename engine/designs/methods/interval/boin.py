"""The Bayesian optimal interval design, BOIN.

With the target φ and the interval [a, b], the dose rises if its DLT rate y/n is at most λe, and
falls if it is at least λd:

    λe = ln[(1 − a)/(1 − φ)] / ln[φ(1 − a)/(a(1 − φ))]
    λd = ln[(1 − φ)/(1 − b)] / ln[b(1 − φ)/(φ(1 − b))]

Liu and Yuan, JRSS C 2015;64:507. Yuan et al., Clin Cancer Res 2016;22:4291.
"""

from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from engine.common.arrays import SLACK, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.core.safety_checks import boundary, usual_upper_rate
from engine.designs.methods.interval.parts.design import (
    IntervalMethod,
    IntervalSettings,
    IntervalText,
)
from engine.designs.methods.parts.conflict import STAY
from engine.study.declared import Kind, Setting
from engine.study.values import Flag


class BoinSettings(IntervalSettings):
    later_keys = ("stay_at_one_of_three",)

    stay_at_one_of_three: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Stay after 1 DLT in 3",
            "As 3+3 does, even where the boundary would call for going down.",
            advanced=True,
        ),
    ] = False


class Boin(IntervalMethod[IntervalSettings]):
    Settings: ClassVar[type[IntervalSettings]] = BoinSettings

    def default_interval(self) -> tuple[float, float]:
        return 0.6 * self.plan.target, usual_upper_rate(self.plan.target)

    @cached_property
    def boundaries(self) -> tuple[float, float]:
        too_low, too_high = self.interval
        return boundary(too_low, self.plan.target), boundary(self.plan.target, too_high)

    @property
    def selection_bound(self) -> float:
        return self.boundaries[1]

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        move = self.move_at(dlts / patients.astype(float))
        if self.stays_at_one_of_three:
            return np.where((patients == 3) & (dlts == 1), STAY, move)
        return move

    @property
    def stays_at_one_of_three(self) -> bool:
        return isinstance(self.settings, BoinSettings) and self.settings.stay_at_one_of_three

    def move_at(self, rate: Floats) -> Ints:
        escalate, deescalate = self.boundaries
        return (rate <= escalate + SLACK).astype(np.intp) - (rate >= deescalate - SLACK)


class BoinText(IntervalText[IntervalSettings]):
    method: Boin
    about = About(
        title="BOIN",
        full_name="Bayesian optimal interval design",
        summary="Runs from a printed table, as 3+3 does, but aims at your target and finds the "
        "right dose about as often as a model.",
        assumes="only that toxicity rises with dose.",
        rank=20,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions can be tabulated in advance, it aims at a stated DLT rate, and it "
            "assumes only that toxicity rises with dose."
        ),
        references=(literature.BOIN, literature.BOIN_IN_PRACTICE),
        suggested_for=(
            "undecided",
            "table",
            "response",
            "grades",
            "exposure",
            "arms",
            "cycles",
            "rises",
        ),
    )

    def move_in_words(self) -> str:
        escalate, deescalate = (percent(rate, 2) for rate in self.method.boundaries)
        return (
            f"The dose rises one level if the DLT rate among all patients at the current dose is "
            f"{escalate} or less, and falls one level if it is {deescalate} or more. Otherwise, or "
            "if there is no open dose in that direction, it stays."
            + (
                " After 1 DLT in exactly 3 patients it always stays."
                if self.method.stays_at_one_of_three
                else ""
            )
        )

    def move_details(self) -> list[Detail]:
        (low, high), (up, down) = (
            map(precisely, each) for each in (self.method.interval, self.method.boundaries)
        )
        return [
            f"A true rate of a = {low} is taken as too low, and one of b = {high} as too high. "
            "These give the boundaries for going up and going down, with which y/n is compared:",
            Formula(f"λ_e = {{ln[(1 − a)/(1 − φ)]}}/{{ln[φ(1 − a)/(a(1 − φ))]}} = {up}"),
            Formula(f"λ_d = {{ln[(1 − φ)/(1 − b)]}}/{{ln[b(1 − φ)/(φ(1 − b))]}} = {down}"),
        ]

    def derived(self) -> dict[str, Any]:
        return {"boundaries": list(self.method.boundaries)} | super().derived()

    def choices(self) -> list[tuple[str, str]]:
        low, high = (percent(rate, 2) for rate in self.method.boundaries)
        return [
            (f"DLT rate here {low} or less:", "go up, if a dose there is open"),
            (
                f"Between the two{', or 1 of 3' if self.method.stays_at_one_of_three else ''}:",
                "stay",
            ),
            (f"{high} or more:", "go down"),
        ]


METHOD, TEXT = Boin, BoinText
