"""The i3+3 design.

With y DLTs in n patients and the interval [a, b], the dose rises if y/n < a. It falls if y/n > b
and (y − 1)/n ≥ a. Otherwise it stays.

Liu, Wang and Ji, J Biopharm Stat 2020;30:294.
"""

import numpy as np

from engine.common.arrays import SLACK, Ints
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.methods.interval.parts.design import (
    IntervalMethod,
    IntervalSettings,
    IntervalText,
)


class I3Plus3(IntervalMethod[IntervalSettings]):
    Settings = IntervalSettings

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        low, high = self.interval
        size = patients.astype(float)
        rises = dlts / size < low - SLACK
        falls = (dlts / size > high + SLACK) & ((dlts - 1) / size >= low - SLACK)
        return rises.astype(np.intp) - falls


class I3Plus3Text(IntervalText[IntervalSettings]):
    method: I3Plus3
    about = About(
        title="i3+3",
        full_name="Interval 3+3",
        summary="Compares the observed DLT rate with a range that you choose. Each move can be "
        "worked out by hand, with any cohort size.",
        assumes="only that toxicity rises with dose.",
        rank=30,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions can be tabulated in advance for any cohort size, and it assumes only "
            "that toxicity rises with dose."
        ),
        references=(literature.I3_PLUS_3,),
        suggested_for=("table",),
    )

    def move_in_words(self) -> str:
        low, high = map(percent, self.method.interval)
        return (
            f"The dose rises one level if the DLT rate among all patients at the current dose is "
            f"below {low}, and stays if it is from {low} to {high}, ends included. Above {high} it "
            f"falls one level, unless one DLT fewer would put the rate below {low}. If there is no "
            "open dose in the direction called for, it stays."
        )

    def choices(self) -> list[tuple[str, str]]:
        low, high = map(percent, self.method.interval)
        return [
            (f"DLT rate here below {low}:", "go up, if that dose is open"),
            (f"From {low} to {high}:", "stay"),
            (f"Above {high}:", f"go down, unless one DLT fewer would be below {low}"),
        ]


METHOD, TEXT = I3Plus3, I3Plus3Text
