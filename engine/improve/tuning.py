"""Searches a design's main settings for accuracy, under a cap on overdosing."""

from dataclasses import dataclass
from enum import Enum
from itertools import product
from typing import Any

from engine.common.problems import refusal
from engine.designs.catalogue.building import build_designs
from engine.designs.catalogue.scenarios import scenarios_of
from engine.improve.variants import escalation_alone, resized, variant
from engine.results.comparison import Comparison
from engine.results.pins import Contrast, pin_of
from engine.results.ranking import ACCURACY_THAT_MATTERS, is_real
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Simulate
from engine.study.limits import MAX_SEED
from engine.study.model import Study
from engine.study.settings import DesignSettings

_SEARCH, _CONFIRM = (2_000, 50), (10_000, 200)
"""Trials, and trials for a slow design."""


class Outcome(Enum):
    """What the best settings of a search come to, in words."""

    BETTER = "These settings do better"
    TRADE = "These settings buy accuracy by overdosing more patients"
    MEETS_THE_CAP = "These settings bring overdosing under your cap"
    TOO_SMALL = "The best of the search gains too little to matter"
    UNCONFIRMED = "No gain is confirmed for the best of the search"


@dataclass(frozen=True)
class Candidate:
    changes: dict[str, Any]
    accuracy: Estimate
    overdosing: Estimate


@dataclass(frozen=True)
class Tuning:
    design: int
    cap: float
    candidates: tuple[Candidate, ...]
    """The first is the design as it stands."""
    winner: Candidate | None
    """`None` if nothing keeps under the cap."""
    accuracy: list[Estimate] | None = None
    """Accuracy on fresh patients: as it stands, with the winner's settings, and the difference."""
    overdosing: list[Estimate] | None = None

    @property
    def outcome(self) -> Outcome:
        """The winner of a search flatters itself, so only fresh patients can show a gain."""
        if self.accuracy is None or self.overdosing is None or self.overdosing[1].value > self.cap:
            return Outcome.UNCONFIRMED
        if self.overdosing[0].value > self.cap:
            return Outcome.MEETS_THE_CAP
        if not is_real(self.accuracy[2], 0):
            return Outcome.UNCONFIRMED
        if not is_real(self.accuracy[2], ACCURACY_THAT_MATTERS):
            return Outcome.TOO_SMALL
        return Outcome.TRADE if is_real(self.overdosing[2], 0) else Outcome.BETTER


def tune(study: Study, position: int, cap: float, simulate: Simulate) -> Tuning:
    design = build_designs(study)[position]
    if not (options := design.text.tuning()):
        raise refusal(f"{design.name} has no settings to search.")
    changes: list[dict[str, Any]] = [
        {},
        *(dict(zip(options, values, strict=True)) for values in product(*options.values())),
    ]
    pairs = [
        (each, settings)
        for at, each in enumerate(changes)
        if (settings := variant(study, position, each, str(at)))
    ]

    def of(*designs: DesignSettings) -> Study:
        return escalation_alone(
            study.model_copy(update={"designs": designs, "scenarios": scenarios_of(study)})
        )

    found = Comparison(simulate(resized(of(*(settings for _, settings in pairs)), *_SEARCH)))
    candidates = tuple(
        Candidate(
            each, found.overall(at, "correct_selection"), found.overall(at, "treated_above_mtd")
        )
        for at, (each, _) in enumerate(pairs)
    )
    allowed = [at for at, each in enumerate(candidates) if each.overdosing.value <= cap]
    best = max(allowed, key=lambda at: candidates[at].accuracy.value, default=None)
    if not best:
        return Tuning(position, cap, candidates, None if best is None else candidates[0])
    fresh = simulate(
        resized(
            of(pairs[0][1], pairs[best][1]), *_CONFIRM, seed=(study.simulation.seed + 1) % MAX_SEED
        )
    )
    contrast, scenarios = Contrast(pin_of(fresh, "As it stands"), fresh), Comparison(fresh).averaged
    accuracy, overdosing = (
        contrast.change(1, scenarios, key, was="0")
        for key in ("correct_selection", "treated_above_mtd")
    )
    return Tuning(position, cap, candidates, candidates[best], accuracy, overdosing)
