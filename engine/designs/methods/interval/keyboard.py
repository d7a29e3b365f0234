"""The keyboard design, also called mTPI-2.

With y DLTs in n patients, the key (a, b) scores Pr(a < p < b)/(b − a) under Beta(1 + y, 1 + n − y).
The dose rises if the best key is below the target's, and falls if it is above.

Yan, Mandrekar and Yuan, Clin Cancer Res 2017;23:3994.
"""

import numpy as np
from scipy.special import betainc

from engine.common.arrays import SLACK, Ints
from engine.common.formulas import Formula
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.methods.interval.parts.design import (
    IntervalMethod,
    IntervalSettings,
    IntervalText,
)
from engine.designs.methods.parts.conflict import DOWN, UP

_TIE = 1 - 1e-12


class Keyboard(IntervalMethod[IntervalSettings]):
    Settings = IntervalSettings

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        """The posterior has one peak, so only the keys beside the target's need be scored."""
        low, high = self.interval
        edges = np.clip([2 * low - high, low, high, 2 * high - low], 0, 1)[:, None]
        rate = dlts / patients.astype(float)
        move = np.where(rate < low, UP, DOWN)
        near = (rate >= edges[0]) & (rate <= edges[-1])
        base = int(patients.max(initial=0)) + 1
        records, place = np.unique(
            patients[near].astype(np.intp) * base + dlts[near], return_inverse=True
        )
        seen, toxic = np.divmod(records, base)
        widths = np.diff(edges, axis=0)
        masses = np.diff(betainc(1.0 + toxic, 1.0 + seen - toxic, edges), axis=0)
        below, inside, above = masses / np.where(widths < SLACK, np.inf, widths)
        falls = above >= _TIE * inside
        move[near] = np.where(falls, DOWN, UP * (inside < _TIE * below))[place]
        return move


class KeyboardText(IntervalText[IntervalSettings]):
    method: Keyboard
    about = About(
        title="Keyboard",
        full_name="Keyboard design (mTPI-2)",
        summary=(
            "Runs from a printed table. It asks which band of DLT rates is the likeliest, and "
            "behaves much as BOIN does."
        ),
        assumes="only that toxicity rises with dose.",
        rank=32,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions can be tabulated in advance, it aims at a stated range of DLT rates, "
            "and it assumes only that toxicity rises with dose."
        ),
        references=(literature.KEYBOARD, literature.MTPI_2),
    )
    names_uniform_prior = True

    def move_in_words(self) -> str:
        low, high = map(percent, self.method.interval)
        return (
            "The DLT rates from 0% to 100% are divided into keys as wide as the target key, "
            f"{low} to {high}. Under a uniform prior, the patients at the current dose give each "
            "key a posterior chance, which is divided by its width. The dose rises one level if "
            "the strongest key is below the target key, and falls one level if it is above. "
            "Otherwise, or if there is no open dose in that direction, it stays."
        )

    def move_details(self) -> list[Detail]:
        return [
            "The keys are laid outwards from the target key, and the two at the ends are cut off "
            "at 0 and 1. A key from a to b has this strength, and the higher key wins a tie:",
            Formula("{Pr(a < p < b)}/{b − a}"),
        ]

    def choices(self) -> list[tuple[str, str]]:
        low, high = map(percent, self.method.interval)
        return [
            (f"The strongest key is below {low}:", "go up, if that dose is open"),
            (f"It is {low} to {high}:", "stay"),
            (f"It is above {high}:", "go down"),
        ]


METHOD, TEXT = Keyboard, KeyboardText
