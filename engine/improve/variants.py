"""Simulating variants of a study's designs side by side, on the same virtual patients."""

from collections.abc import Mapping
from typing import Any

from engine.common.problems import InputError
from engine.designs.catalogue.parsing import parse_study
from engine.designs.catalogue.scenarios import scenarios_of
from engine.simulation.tasks import Simulator
from engine.study.model import Study
from engine.study.settings import DesignSettings
from engine.study.validation import study_data

_SLOW_COST = 600
"""The cost of one trial above which a design gets few trials in a search."""


def variant(
    study: Study, design: int, changes: Mapping[str, Any], name: str
) -> DesignSettings | None:
    """A design with some settings changed, if that leaves it valid."""
    data = study_data(study.without_records())
    entry = data["designs"][design] | dict(changes) | {"name": name}
    try:
        return parse_study(data | {"designs": [entry], "scenarios": []}).designs[0]
    except InputError:
        return None


def is_slow(study: Study) -> bool:
    simulator = Simulator(study)
    return max(map(simulator.cost, range(len(study.designs)))) > _SLOW_COST


def escalation_alone(study: Study) -> Study:
    """The study with escalation alone and the same scenarios, for a search."""
    if not any(each.second_stage for each in study.designs):
        return study
    designs = tuple(each.model_copy(update={"second_stage": None}) for each in study.designs)
    return study.model_copy(update={"designs": designs, "scenarios": scenarios_of(study)})


def resized(study: Study, trials: int, if_slow: int, seed: int | None = None) -> Study:
    """The study with no more trials than these, and perhaps another seed."""
    settings = study.simulation
    changes = {
        "trials": min(settings.trials, if_slow if is_slow(study) else trials),
        "seed": settings.seed if seed is None else seed,
        # A search tries sizes that have too many states to enumerate.
        "exact": False,
    }
    return study.model_copy(update={"simulation": settings.model_copy(update=changes)})
