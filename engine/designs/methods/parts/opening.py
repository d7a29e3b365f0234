"""A fixed sequence of doses that a two-stage design follows until the first DLT."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np

from engine.common.arrays import Ints
from engine.common.problems import refusal
from engine.common.wording import listed
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.study.limits import MAX_PATIENTS
from engine.study.settings import DesignSettings


@dataclass(frozen=True)
class OpeningSequence:
    doses: Ints
    """One for each patient. Those who come later get the last."""
    plan: Plan
    is_by_cohort: bool = False
    """Whether it only says that each cohort goes one dose higher."""

    @classmethod
    def given(cls, levels: tuple[Any, ...], plan: Plan) -> Self:
        doses = [plan.grid.index(level, "initial_sequence", at) for at, level in enumerate(levels)]
        if plan.start_is_stated and doses[0] != plan.start:
            raise refusal(
                f"The trial starts at {plan.grid.named(plan.start)}. Begin the sequence "
                "there, or change the starting dose.",
                "initial_sequence",
            )
        return cls(np.array(doses), plan)

    @classmethod
    def cohort_by_cohort(cls, route: Ints, plan: Plan) -> Self:
        cohort = np.arange(plan.max_patients) // plan.cohort_size
        return cls(route.take(cohort, mode="clip"), plan, is_by_cohort=True)

    def next_cohort(self, trials: Trials, settings: DesignSettings) -> tuple[Ints, Ints]:
        """The next patient's dose, and how many get it before the cohort or the dose ends."""
        enrolled = trials.in_cohorts()
        if self.plan.is_amended and self.is_by_cohort:
            # The patients so far may have come in other cohorts, or up another ladder.
            enrolled = self.doses.searchsorted(trials.current, side="right")
        elif settings.own_rules or settings.cohort_up_to or self.plan.is_amended:
            # Patients whom these add at a dose must not use up the places of the doses after it.
            after = np.full(self.plan.grid.size + 1, len(self.doses) + MAX_PATIENTS)
            after[self.doses] = np.arange(1, len(self.doses) + 1)
            enrolled = np.minimum(enrolled, after[trials.current])
        size = np.minimum(self.left_in_run(enrolled), self.plan.cohort_size)
        return self.doses.take(enrolled, mode="clip"), size

    def left_in_run(self, enrolled: Ints) -> Ints:
        (changes,) = np.nonzero(np.diff(self.doses))
        run_ends = np.append(changes + 1, np.iinfo(np.int32).max)
        return run_ends[np.searchsorted(run_ends, enrolled, side="right")] - enrolled

    def levels(self) -> list[Any]:
        return [self.plan.grid.level(dose) for dose in self.doses.tolist()]

    step = "Until the first DLT, follow the fixed sequence of doses."
    """The opening sequence in a few words, for the flow diagram."""

    def in_words(self) -> str:
        label = self.plan.grid.in_a_sentence
        *runs, (last, _) = ((dose, len(list(run))) for dose, run in groupby(self.doses))
        steps = [f"{count} at {label(dose)}" for dose, count in runs]
        steps.append(f"{'the rest' if runs else 'all'} at {label(last)}")
        return f"Until the first DLT, patients are treated in a fixed order: {listed(steps)}."
