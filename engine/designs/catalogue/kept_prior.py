"""Keeps a design's prior as it was at the first patient, whatever is amended later."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from engine.designs.catalogue.following import followed
from engine.designs.core.first_prior import FirstPrior, places_on
from engine.designs.design import Design
from engine.study.declared import Kind
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.settings import DesignSettings
from engine.study.versions import doses_followed, sources_between

_FOUNDATIONS = {
    *("skeleton", "skeletons", "efficacy_skeleton", "efficacy_skeletons", "prior_mtd", "halfwidth"),
    *("toxicity_guesses", "efficacy_guesses", "prior_follows_doses", "prior_patients", "robust"),
    *("reference_dose", "dose_range", "prior_upper", "orderings", "ordering_weights"),
    *("model", "intercept", "scores", "target_score"),
}
"""The rest of a prior is worked out from these, so a change to one states a whole new prior."""
_PARTS = {
    *("prior_mean", "prior_sd", "prior_correlation", "mtd_prior", "lowest_toxicity_prior"),
    *("interaction_mean", "interaction_sd", "interaction_prior", "power_prior", "power_range"),
    *("skeleton_weights", "intercept_sd", "gap_prior", "borrow", "prior_variance", "trend_sd"),
}
"""A change to one of these leaves the rest of the prior as it was."""
PRIOR_KEYS = _FOUNDATIONS | _PARTS
_RATES = (Kind.CURVE, Kind.CURVES, Kind.RATE_GRID, Kind.CURVE_OF_EACH_DRUG)
BY_DOSE = (*_RATES, Kind.NUMBER_GRID, Kind.ONE_OR_EACH)

Stated = tuple[Study, DesignSettings]
"""A design as one version of the protocol states it."""


def _path_sources(old: Stated, new: Stated) -> list[int | None]:
    """Each step's position on the old path, or `None`."""
    grids = [DoseGrid(study.agents) for study, _ in (old, new)]
    now = doses_followed(*grids)
    was = [now.get(grids[0].index(each)) for each in old[1].path or ()]
    steps = (grids[1].index(each) for each in new[1].path or ())
    return [was.index(each) if each in was else None for each in steps]


def _own_sources(old: Stated, new: Stated) -> list[list[int | None]]:
    return [_path_sources(old, new)] if new[1].path else sources_between(old[0], new[0])


def _at_levels(kind: Kind, value: Any, levels: Sequence[Sequence[int]]) -> Any:
    """A setting's values at some levels of each drug, or `None` if it does not reach them."""
    try:
        if kind is Kind.CURVE_OF_EACH_DRUG:
            return [[each[at] for at in own] for each, own in zip(value, levels, strict=True)]
        cells: Any = (..., *np.ix_(*levels))
        return np.array(value, object)[cells].tolist()
    except (IndexError, TypeError, ValueError):
        return None


def retyped_keys(old: Stated, new: Stated) -> list[str]:
    """The settings of the prior that differ by more than following the doses."""
    before, after = (settings.model_dump(mode="json") for _, settings in (old, new))
    declared = new[1].declared()
    keys = [key for key in declared if key in PRIOR_KEYS and before[key] != after[key]]
    if not keys:
        return []
    draft = {"designs": [before], "unavailable": [list(each) for each in old[0].unavailable]}
    moved = followed(draft, sources_between(old[0], new[0]))["designs"][0]
    sources = _own_sources(old, new)
    now = [[at for at, each in enumerate(own) if each is not None] for own in sources]
    then = [[each for each in own if each is not None] for own in sources]

    def is_kept(key: str) -> bool:
        if (kind := declared[key].kind) not in BY_DOSE:
            return bool(moved[key] == after[key])
        kept = _at_levels(kind, before[key], then)
        return kept is not None and kept == _at_levels(kind, after[key], now)

    return [key for key in keys if not is_kept(key)]


def states_a_new_prior(old: Stated, new: Stated) -> bool:
    if old[1].method != new[1].method:
        return True
    return any(
        key in _FOUNDATIONS or (key != "borrow" and getattr(new[1], key) is None)
        for key in retyped_keys(old, new)
    )


def first_of_prior(history: Sequence[Stated]) -> int:
    """The last of a design's versions that stated a prior of its own."""
    later = reversed(range(1, len(history)))
    return next((at for at in later if states_a_new_prior(*history[at - 1 : at + 1])), 0)


def first_prior(first: Stated, built: Design, today: Stated) -> FirstPrior:
    """`built` is the design as `first` states it."""
    grid, settings = built.method.plan.grid, built.method.prior_settings()
    if not today[1].path:
        return FirstPrior.between(grid, settings, DoseGrid(today[0].agents))
    sources = _path_sources(first, today)
    # Steps have no amounts, so a new one lies halfway.
    return FirstPrior(grid, settings, (places_on([0] * grid.size, [0] * len(sources), sources),))


def carried(prior: FirstPrior, kind: Kind, value: Any) -> Any:
    """A setting that has a value for each dose, on today's doses."""
    if kind is Kind.CURVE_OF_EACH_DRUG:
        return [prior.along(drug, each).tolist() for drug, each in enumerate(value)]
    if kind is Kind.CURVES:
        return prior.along(0, value).tolist()
    return (prior.rates if kind in _RATES else prior.nearest)(value).tolist()


def on_the_first_line(design: Design, old: Stated, new: Stated) -> dict[str, Any]:
    """The rates that `new` states by dose, with the first prior's own at each dose that is new."""
    prior, declared, found = design.method.plan.first_prior, new[1].declared(), {}
    are_new = [np.array([each is None for each in own]) for own in _own_sources(old, new)]
    for key, first in prior.settings.items() if prior else ():
        typed = getattr(new[1], key, None)
        if prior is None or not isinstance(typed, tuple) or declared[key].kind not in _RATES:
            continue
        line = carried(prior, kind := declared[key].kind, first)
        if kind is Kind.CURVE_OF_EACH_DRUG:
            found[key] = [_where(*each) for each in zip(are_new, line, typed, strict=True)]
        else:
            found[key] = _where(reduce(np.logical_or.outer, are_new), line, typed)
    return found


def _where(is_new: Any, line: Any, typed: Any) -> Any:
    tidy = np.vectorize(lambda rate: float(f"{rate:.6g}"), otypes=[object])(line)
    return np.where(is_new, tidy, np.array(typed, object)).tolist()


def _overlaid(line: Any, typed: Any) -> Any:
    if not isinstance(line, list):
        return line if typed is None or isinstance(typed, tuple) else typed
    if not isinstance(typed, tuple) or len(typed) != len(line):
        typed = (None,) * len(line)
    return tuple(_overlaid(*pair) for pair in zip(line, typed, strict=True))


def with_prior_kept(
    first: DesignSettings, today: DesignSettings, prior: FirstPrior
) -> DesignSettings:
    """Today's settings, with the first prior stated in full on today's doses.

    What the protocol itself states at a new dose stands.
    """
    declared, changes = today.declared(), {}
    for key, value in prior.settings.items():
        if key not in declared or declared[key].kind in (Kind.ORDERINGS, Kind.RATES):
            continue
        if key in _PARTS and getattr(first, key) != getattr(today, key):
            continue
        if (kind := declared[key].kind) in BY_DOSE:
            typed = getattr(today, key)
            value = _overlaid(carried(prior, kind, value), typed)
        changes[key] = tuple(value) if isinstance(value, list) else value
    return today.model_copy(update=changes)
