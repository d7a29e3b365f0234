"""Scenarios made from a study's doses, target and characteristics, for when it has none."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from engine.common.arrays import SLACK, Floats
from engine.study.cycles import SHAPES, factors_of, with_hazard_times
from engine.study.doses import DoseGrid
from engine.study.model import Covariate, Scenario
from engine.study.step_up import StepUp

NEIGHBOUR_ODDS_RATIO = 2.0
"""Between neighbouring doses. Phase I sample sizes are usually planned to detect this step."""

TOO_TOXIC_EXCESS = 0.2
"""How far above the target the lowest dose is when all are too toxic."""

_STEEP, _SHALLOW = 1.5, 0.75
"""Steps of that size for a level of the drug that drives toxicity, and of the other."""

STEEP_ODDS_RATIO, FLAT_ODDS_RATIO = 4.0, 1.4
CLIFF_EXCESS = 0.3
"""How far above the target the first dose over a cliff is."""

EARLIER_ODDS_RATIOS = {
    "Earlier data are right": 1.0,
    "More toxic than in earlier data": 4.0,
    "Less toxic than in earlier data": 0.25,
}
"""Each scenario's odds of a DLT, against those that the earlier trials point to."""
_BEST_RESPONSE, _RESPONSE_STEP, _NO_RESPONSE = 0.7, 0.2, 0.05
_PLATEAU, _PLATEAU_STEP, _OTHER_DRUG_STEP = 0.45, 0.15, 0.02

_RARE_STEP_UP_DLTS = 0.2
"""As a share of the target."""

Data = dict[str, Any]
_PLACES_MTD = "places_mtd"
"""Marks a scenario that is there to put the MTD at a certain dose."""


def generated_scenarios(
    grid: DoseGrid,
    target: float,
    covariates: tuple[Covariate, ...] = (),
    with_response: bool = False,
    *,
    response_beside_mtd: bool = False,
    is_varied: bool = False,
    earlier: Floats | None = None,
    is_partly_ordered: bool = False,
) -> tuple[Scenario, ...]:
    """`with_response` is for a design that seeks the best dose as it escalates. The other is for
    one that seeks the MTD, and needs response only for backfill or a second stage.

    The varied scenarios follow the others, which therefore keep their virtual patients. Last
    come those about the curve that `earlier` trials point to.
    """
    steps = grid.lattice.steps
    if with_response:
        scenarios = _with_response(steps, target, covariates)
    elif covariates:
        scenarios = _with_subgroups(steps, target, covariates[0])
    else:
        scenarios = _by_mtd(grid, target)
    if target + TOO_TOXIC_EXCESS < 1:
        responses = {"efficacy": _plateau(steps, steps.max())} if with_response else {}
        scenarios["All doses too toxic"] = {
            "toxicity": stepped(target + TOO_TOXIC_EXCESS, steps),
            **responses,
        }
    if not (with_response or covariates):
        step = target / 2 / (steps.max() + 1)
        scenarios["All doses safe"] = {"toxicity": _rounded(step * (steps + 1), 10 * step)}
    if response_beside_mtd and not with_response:
        scenarios = _beside_each_mtd(scenarios, steps, target) | _no_dose_works(steps, target)
    if is_varied:
        varied = _varied(grid, target, covariates, with_response)
        is_needed = response_beside_mtd and not with_response
        scenarios |= _beside_each_mtd(varied, steps, target) if is_needed else varied

    if earlier is not None:
        around = {name: {"toxicity": rates} for name, rates in around_earlier(earlier).items()}
        scenarios |= (
            _beside_each_mtd(around, steps, target)
            if with_response or response_beside_mtd
            else around
        )

    if is_partly_ordered:
        scenarios |= _in_another_order(grid, target, with_response or response_beside_mtd)

    def shaped(data: Data) -> Data:
        curves = {key: grid.shaped(data[key]) for key in ("toxicity", "efficacy") if key in data}
        return (
            {key: each for key, each in data.items() if key != _PLACES_MTD}
            | curves
            | ({"subgroups": list(map(shaped, data["subgroups"]))} if "subgroups" in data else {})
        )

    return tuple(
        Scenario.model_validate({"name": name} | shaped(data)) for name, data in scenarios.items()
    )


def with_later_cycles(
    scenarios: Sequence[Scenario], cycles: int, *, for_first_cycle: bool, for_all_cycles: bool
) -> tuple[Scenario, ...]:
    """By turns, toxicity stays steady, mounts and fades after the first cycle.

    For a design that seeks the MTD over all cycles, the rates are spread over them.
    """
    first, spread = [], []
    for scenario, shape in zip(scenarios, cycle(SHAPES), strict=False):
        factors, name = tuple(factors_of(shape, cycles)), str(scenario.name)[:250]
        first.append(
            scenario.model_copy(update={"name": f"{name}, {shape}", "later_cycles": factors})
        )
        own = {"name": f"{name} over all cycles, {shape}", "later_cycles": factors}
        spread.append(_spread(scenario, 1 + sum(factors)).model_copy(update=own))
    if for_first_cycle:
        return (*first, *spread[: len(scenarios[0].toxicity) * for_all_cycles])
    return tuple(spread)


def _spread(owner: Any, hazards: float) -> Any:
    """A scenario or a subgroup whose DLT rates are reached only after all cycles."""
    changes: Data = {}
    if owner.toxicity is not None:
        changes["toxicity"] = tuple(
            with_hazard_times(owner.toxicity, 1 / hazards).round(4).tolist()
        )
    if getattr(owner, "subgroups", ()):
        changes["subgroups"] = tuple(_spread(each, hazards) for each in owner.subgroups)
    return owner.model_copy(update=changes)


def with_step_up_dlts(
    scenarios: Sequence[Scenario], step_up: StepUp, target: float
) -> tuple[Scenario, ...]:
    """Step-up DLTs are rare, but for one more scenario in which the largest steps are too toxic.

    Its full doses are too toxic from the same level, so one dose is right for every design.
    """
    totals = np.sum(step_up.doses, axis=1)
    rare = np.round(target * _RARE_STEP_UP_DLTS * (totals > 0), 4)
    common = np.where(totals == totals.max(), target + min(CLIFF_EXCESS, (1 - target) / 2), rare)
    usual = [
        each.model_copy(update={"step_up_toxicity": tuple(rare.tolist())}) for each in scenarios
    ]
    first = int(totals.argmax())
    toxic = (each for each in usual if np.array(each.toxicity)[first] > target + SLACK)
    model = min(toxic, key=lambda each: np.array(each.toxicity)[first - bool(first)], default=None)
    own = {"name": "Step-up doses too toxic", "step_up_toxicity": tuple(common.round(4).tolist())}
    return *usual, (model or usual[0]).model_copy(update=own)


def _with_mtd(toxicity: Floats) -> Data:
    return {"toxicity": toxicity, _PLACES_MTD: True}


def _short_name(grid: DoseGrid, dose: int) -> str:
    """Short enough for a scenario's name, and not the same for two doses."""
    ladder, name = grid.ladders[0], grid.label(dose)
    if len(grid.shape) == 1:
        name = ladder.level(dose) if grid.has_labels else ladder.regimen_in_words(dose)
    return name if len(name) < 200 else f"dose {dose + 1} of {grid.size}"


def _by_mtd(grid: DoseGrid, target: float) -> dict[str, Data]:
    """The MTD at each dose in turn, or in each part of a grid."""
    lattice = grid.lattice
    steps = lattice.steps
    if min(lattice.rows, lattice.columns) == 1:
        return {
            f"MTD at {_short_name(grid, mtd)}": _with_mtd(stepped(target, steps - mtd))
            for mtd in grid.in_use
        }
    by_first = _STEEP * (lattice.row - lattice.rows // 2) + _SHALLOW * (
        lattice.column - (lattice.columns - 1) // 2
    )
    by_second = _SHALLOW * (lattice.row - (lattice.rows - 1) // 2) + _STEEP * (
        lattice.column - lattice.columns // 2
    )
    return {
        "MTD at the lowest doses": _with_mtd(stepped(target, steps)),
        "First drug drives toxicity": {"toxicity": stepped(target, by_first)},
        "Both drugs count alike": {"toxicity": stepped(target, steps - steps.max() // 2)},
        "Second drug drives toxicity": {"toxicity": stepped(target, by_second)},
        "MTD at the highest doses": _with_mtd(stepped(target, steps - steps.max())),
    }


def _varied(
    grid: DoseGrid, target: float, covariates: tuple[Covariate, ...], with_response: bool
) -> dict[str, Data]:
    """Other shapes of curve, and then each characteristic after the first."""
    steps, found = grid.lattice.steps, {}
    top = int(steps.max())
    is_plain = len(grid.shape) == 1 and not (covariates or with_response)
    for shape, curve in (("Steep", _steep), ("Flat", _flat), ("Cliff", _cliff)):
        for mtd in sorted({top // 3, 3 * top // 4} if is_plain else {top // 2}):
            place = f", MTD at {_short_name(grid, mtd)}" if is_plain else " rise in toxicity"
            name = shape + place if is_plain or shape != "Cliff" else "Cliff in toxicity"
            responses = {"efficacy": _plateau(steps, mtd)} if with_response else {}
            found[name] = {
                "toxicity": curve(target, steps - mtd),
                _PLACES_MTD: is_plain,
                **responses,
            }
    for covariate in covariates[1:]:
        own = (
            _with_response(steps, target, (covariate,))
            if with_response
            else _with_subgroups(steps, target, covariate)
        )
        found |= {name: data for name, data in own.items() if "subgroups" in data}
    if with_response and min(grid.lattice.rows, grid.lattice.columns) > 1:
        for drug, level in (("First", grid.lattice.row), ("Second", grid.lattice.column)):
            found[f"{drug} drug drives response"] = {
                "toxicity": stepped(target, steps - max(top // 2, 1)),
                "efficacy": (_plateau(level, level.max()) - _OTHER_DRUG_STEP * (top - steps))
                .clip(_NO_RESPONSE)
                .round(2),
            }
    return found


def _in_another_order(grid: DoseGrid, target: float, with_response: bool) -> dict[str, Data]:
    """Each level that may change places is the MTD once, with the levels the other way round."""
    ranks = np.argsort(grid.ladders[0].orderings[-1])
    return {
        f"MTD at {_short_name(grid, mtd)}, in the other order": {
            "toxicity": stepped(target, ranks - ranks[mtd]),
            **({"efficacy": _plateau(ranks, ranks.max())} if with_response else {}),
        }
        for mtd in np.flatnonzero(ranks != np.arange(grid.size)).tolist()
    }


def around_earlier(rates: Floats) -> dict[str, Floats]:
    """Curves around the one that the earlier trials point to, by each scenario's name."""
    odds = (rates / np.maximum(1 - rates, 1e-9) * ratio for ratio in EARLIER_ODDS_RATIOS.values())
    curves = ((each / (1 + each)).round(2).clip(0.01, 0.99) for each in odds)
    return dict(zip(EARLIER_ODDS_RATIOS, curves, strict=True))


def _steep(target: float, steps: Any) -> Floats:
    return stepped(target, steps, STEEP_ODDS_RATIO)


def _flat(target: float, steps: Any) -> Floats:
    return stepped(target, steps, FLAT_ODDS_RATIO)


def _cliff(target: float, steps: Any) -> Floats:
    """No dose is near the target, and the right one is the last before the jump."""
    over = target + min(CLIFF_EXCESS, 0.9 * (1 - target))
    below = stepped(target - min(target, over - target) / 2, steps, FLAT_ODDS_RATIO)
    rates = np.where(steps > 0, stepped(over, steps - 1, FLAT_ODDS_RATIO), below)
    return _rounded(rates, min(target, 1 - target))


def _subgroup(covariate: Covariate, **curves: Floats) -> list[Data]:
    level = covariate.levels[-1]
    return [
        {"name": f"{covariate.name}: {level}"[:300], "when": {covariate.name: [level]}, **curves}
    ]


def _with_subgroups(steps: Any, target: float, covariate: Covariate) -> dict[str, Data]:
    """The characteristic shifts the MTD in its expected direction, or else down."""
    shift, top = 1 if covariate.toxicity_effect == "lower" else -1, int(steps.max())
    mtd = max(min(2, top), (top + 1) // 2)
    mtd = mtd if shift < 0 else top - mtd
    base = {"toxicity": stepped(target, steps - mtd)}
    scenarios: dict[str, Data] = {"No difference between patients": base}
    for levels, words in list(enumerate(("one level", "two levels"), start=1))[:top]:
        name = f"{covariate.name[:200]} {'lowers' if shift < 0 else 'raises'} the MTD {words}"
        shifted = stepped(target, steps - mtd - shift * levels)
        scenarios[name] = base | {"subgroups": _subgroup(covariate, toxicity=shifted)}
    return scenarios


def _with_response(steps: Any, target: float, covariates: tuple[Covariate, ...]) -> dict[str, Data]:
    top = int(steps.max())
    mtd = max(min(2, top), top - 1)
    toxicity = {"toxicity": stepped(target, steps - mtd)}
    scenarios: dict[str, Data] = {
        "Response rises with dose": toxicity | {"efficacy": _plateau(steps, top)},
        "Response levels off": toxicity | {"efficacy": _plateau(steps, mtd - 1)},
    }
    if not covariates:
        peaked = np.minimum(_plateau(steps, mtd - 1), _plateau(-steps, 1 - mtd))
        nobody = np.full(len(steps), _NO_RESPONSE)
        return scenarios | {
            "Response peaks, then falls": toxicity | {"efficacy": peaked},
            "No dose works": toxicity | {"efficacy": nobody},
        }
    covariate = covariates[0]
    order = -1 if covariate.efficacy_effect == "higher" else 1
    contrasts = {
        f"shifts the best dose {words}": (_plateau(steps, mtd - levels), _plateau(steps, mtd))
        for levels, words in list(enumerate(("one level", "two levels"), start=1))[:top]
    }
    contrasts["decides who responds"] = _plateau(steps, mtd), np.full(len(steps), _NO_RESPONSE)
    for words, pair in contrasts.items():
        others, own = pair[::order]
        subgroups = _subgroup(covariate, efficacy=own)
        scenarios[f"{covariate.name[:200]} {words}"] = toxicity | {
            "efficacy": others,
            "subgroups": subgroups,
        }
    return scenarios


def _beside_each_mtd(scenarios: dict[str, Data], steps: Any, target: float) -> dict[str, Data]:
    """Scenarios in which, by turns, response levels off just below the MTD or goes on rising.

    A second stage gains much from the first kind and little from the other, so both are needed.
    """

    def curves(toxicity: Floats, *, rises: bool) -> Data:
        above_mtd = steps - abs(toxicity - target).argmin()
        rates = _PLATEAU + _PLATEAU_STEP * (above_mtd if rises else np.minimum(above_mtd + 1, 0))
        return {"efficacy": rates.clip(_NO_RESPONSE, 0.9).round(2)}

    found = {}
    for at, (name, data) in enumerate(scenarios.items()):
        is_named = data.get(_PLACES_MTD, False)
        rises = is_named and at % 2 == 1
        shape = ", response rises" if rises else ", response levels off"
        found[name + shape * is_named] = data | curves(data["toxicity"], rises=rises)
    return found


def _no_dose_works(steps: Any, target: float) -> dict[str, Data]:
    middle = stepped(target, steps - (steps.max() + 1) // 2)
    nobody = np.full(len(steps), _NO_RESPONSE)
    return {"No dose works": {"toxicity": middle, "efficacy": nobody}}


def _plateau(steps: Any, first: int) -> Floats:
    rise = min(_RESPONSE_STEP, (_BEST_RESPONSE - _NO_RESPONSE) / max(first - steps.min(), 1))
    return (_BEST_RESPONSE - rise * np.maximum(first - steps, 0)).round(2)


def stepped(anchor: float, steps: Any, odds_ratio: float = NEIGHBOUR_ODDS_RATIO) -> Floats:
    odds = anchor / (1 - anchor) * odds_ratio**steps
    rates = np.clip(odds / (1 + odds), anchor / 25, 1 - (1 - anchor) / 15)
    return np.where(steps == 0, round(anchor, 12), _rounded(rates, min(anchor, 1 - anchor)))


def _rounded(rates: Floats, scale: float) -> Floats:
    """Whole per cent reads best, but rates around a small `scale` need more places to differ."""
    return rates.round(max(2, int(np.ceil(-np.log10(scale / 10) - 1e-9))))
