"""What every second stage shares. Simulation and advice both take their decisions from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.problems import Problem
from engine.common.tables import Table
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import any_of
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Batch, Trials
from engine.study.second_stage import SecondStage, keys_of

ABOVE_TARGET = 0.05
"""How far the highest acceptable DLT rate is above the target, unless it is stated."""


@dataclass
class Counts(Batch):
    """Counts of patients with a known outcome, as [trial, dose]."""

    patients: Ints
    dlts: Ints
    responses: Ints
    both: Ints

    @classmethod
    def of(cls, trials: Trials) -> "Counts":
        history, doses = trials.history, trials.patients.shape[1]
        responded = trials.known() & (False if history.response is None else history.response)
        events = (history.by_dose(each, doses) for each in (responded, responded & history.dlt))
        return cls(trials.patients, trials.dlts, *events)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(np.add, self._columns(), other._columns()))

    def among(self, doses: Flags) -> "Counts":
        return Counts(*(each * doses for each in self._columns()))


@dataclass
class Arms(Batch):
    """The doses of each trial's second stage. Tables are [trial, dose]."""

    doses: Flags
    places: Ints
    earlier: Counts
    """The counts of escalation's patients who count."""
    live: Flags
    toxic: Flags
    """The arms that were dropped for toxicity."""
    looks_taken: Ints

    def drop_for_toxicity(self, trials: Flags) -> None:
        self.toxic |= self.doses & trials[:, None]
        self.live &= ~trials[:, None]


class StageRule(ABC):
    name: str
    references: tuple[str, ...] = ()
    is_randomised = False
    is_partly_ordered = False
    arms = 1
    looks: tuple[int, ...] = ()
    cohort_names: tuple[str, ...] = ()
    size: int
    """The patients at each dose."""

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        self.settings, self.plan = settings, plan
        plan.check_level(settings.highest_level, "highest_level")
        usual = min(plan.target + ABOVE_TARGET, (1 + plan.target) / 2)
        self.limit = settings.toxicity_limit or round(usual, 12)
        self.uses_response = settings.uses_response

    @property
    def most_patients(self) -> int:
        return self.size * self.arms

    def opened(self, highest: Ints, earlier: Counts) -> Arms:
        """The arms that open from the dose that escalation hands on."""
        level = np.arange(self.plan.grid.size)
        top = np.minimum(highest[:, None], (self.settings.highest_level or len(level)) - 1)
        doses = (level <= top) & ~self.plan.grid.lattice.removed
        doses &= doses[:, ::-1].cumsum(axis=1)[:, ::-1] <= self.arms
        counted = earlier.among(doses & self.settings.use_stage_one)
        places = np.maximum(self.size * doses - counted.patients * self.is_randomised, 0)
        return Arms(
            doses, places, counted, doses.copy(), doses & False, np.zeros(len(top), np.intp)
        )

    def places_left(self, arms: Arms, given: Ints, closed: Flags) -> Ints:
        """`given` counts the pending too. `closed` has what the safety net closes today."""
        return np.maximum(arms.places - given, 0) * (arms.live & ~closed)

    def seats(self, arms: Arms, given: Ints, closed: Flags) -> Ints:
        """How many more may enrol before the next look."""
        next_look = np.array([*self.looks, np.iinfo(np.int32).max]).take(
            arms.looks_taken, mode="clip"
        )
        left = self.places_left(arms, given, closed).sum(axis=1)
        return np.clip(next_look - given.sum(axis=1), 0, left)

    def look(self, arms: Arms, own: Counts, closed: Flags) -> Ints:
        """Drop, in place, the arms that fail. Gives each trial's `Stop`."""
        toxic, futile = self.failures(arms, own)
        arms.toxic |= arms.live & (toxic | closed)
        arms.live &= ~(toxic | closed | futile)
        arms.looks_taken += 1
        return np.select(
            [
                ~any_of(arms.doses & ~arms.toxic),
                ~any_of(arms.live),
                ~any_of(self.places_left(arms, own.patients, closed) > 0),
            ],
            [Stop.TOO_TOXIC, Stop.FUTILE, Stop.RULE_COMPLETE],
            Stop.NOT_YET,
        )

    @property
    def toxicity_looks(self) -> tuple[int, ...]:
        """The looks at toxicity alone, for which enrolment does not pause."""
        return ()

    def crossing(self, arms: Arms, trials: Trials) -> Ints:
        """The patients at the first look at toxicity alone that each trial has failed, or 0."""
        return np.zeros(len(trials), np.intp)

    def final_dose(self, arms: Arms, own: Counts) -> Ints:
        return np.where(any_of(arms.live), arms.live.argmax(axis=1), NO_DOSE)

    def figures(self, arms: Arms, own: Counts) -> dict[str, Floats]:
        """What `advise` prints of each arm at the end, as [trial, dose]."""
        return {}

    def filled_in(self) -> dict[str, Any]:
        """The settings that its kind has, with every default."""
        highest = self.settings.highest_level or self.plan.grid.size
        data = self.settings.model_dump(mode="json") | {
            "patients": self.settings.size,
            "highest_level": None if self.is_partly_ordered else highest,
            "toxicity_limit": self.limit,
            "looks": list(self.looks),
        }
        unused = self.settings.unused_later_keys()
        if "toxicity_rule" not in unused:
            unused = [key for key in unused if key != "toxicity_alpha"]
        return {key: data[key] for key in keys_of(self.settings.kind) if key not in unused}

    def sought(
        self,
        escalation: CorrectDoses,
        toxicity: Floats,
        efficacy: Floats | None,
        within: float | None,
    ) -> CorrectDoses:
        """Which final doses the trial seeks. `escalation` judges its first stage's selections."""
        return self.correct_doses(toxicity, efficacy, within)

    def cautions(self) -> list[Problem]:
        message = (
            "This is below the target of escalation, so this stage may well reject the very dose "
            "that escalation seeks. Check both."
        )
        low = [Problem(("toxicity_limit",), message)] * (self.limit < self.plan.target)
        return [*low, *self.settings.utilities.cautions()]

    @property
    def boundaries_caption(self) -> str:
        return "Boundaries of the second stage: the counts at a look that end it."

    def top_in_words(self) -> str:
        cap = self.settings.highest_level
        limit = f" or above {self.plan.grid.in_a_sentence(cap - 1)}" if cap else ""
        lowering = f"A selected dose that is above the highest given{limit} is lowered to that."
        if self.is_partly_ordered:
            lowering = (
                "The selected dose is used if somebody has had it, or a dose that is surely "
                "higher. Otherwise the stage takes the highest dose below it that meets this test."
            )
        return (
            "The second stage begins once every DLT outcome of escalation is known. If escalation "
            f"selects no dose, there is no second stage. {lowering}"
        )

    @abstractmethod
    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        """The arms that fail the look that is due: on toxicity, and on response."""

    @abstractmethod
    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        """Which final doses are the best, if these are the true rates."""

    @abstractmethod
    def derived(self) -> dict[str, Any]:
        """The stage's size, boundaries and error rates, as JSON data."""

    @abstractmethod
    def in_words(self) -> list[str]: ...

    @abstractmethod
    def best_in_words(self) -> str:
        """Which dose `sought` counts as right."""

    @abstractmethod
    def boundaries(self, arms: Arms | None = None) -> Table:
        """Given one trial's arms, they allow for its escalation's patients."""

    @abstractmethod
    def why_dropped(self, arms: Arms, own: Counts, dose: int, *, is_toxic: bool) -> str:
        """A sentence on why one trial's dose is dropped, at the look at which it fails."""
