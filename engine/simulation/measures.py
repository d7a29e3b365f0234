"""The operating characteristics: what is tallied of each trial, and how it is reported."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Floats, Ints
from engine.designs.core.decisions import STOP_LABELS, Conclusions
from engine.designs.core.verdicts import Verdicts
from engine.simulation import trial_sample
from engine.simulation.clocks import Running
from engine.simulation.subgroups import Judge
from engine.simulation.tally import Sums, Tally
from engine.simulation.trial_sample import TrialSample
from engine.study.doses import DoseGrid, plain
from engine.study.truth import Truth

_LEARNING = (
    "tpr",
    "fpr",
    "indicator_selection",
    "correct_population",
    "correct_population_at",
    "closure_at",
    "ended_early",
)


@dataclass(frozen=True)
class Estimate:
    """A simulated mean, with its Monte Carlo standard error."""

    value: float
    error: float

    @classmethod
    def averaged(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """The mean over scenarios, whose patients are independent."""
        return cls.averaged_rows(np.array([(each.value, each.error) for each in estimates]))

    @classmethod
    def averaged_rows(cls, rows: Floats) -> "Estimate":
        values, errors = rows.T
        return cls(float(values.mean()), float(np.sqrt((errors**2).sum()) / len(rows)))


@dataclass(frozen=True)
class Measures:
    """Means over trials. Per-dose values are a list for one agent, and a list of rows for two."""

    selection: list[Any]
    no_selection: float
    patients: list[Any]
    dlts: list[Any]
    correct_selection: float
    too_high_selection: float
    treated_above_mtd: float
    """The share of all patients who got a dose that would be too high to select."""
    total_patients: float
    total_dlts: float
    stop_reasons: dict[str, float]
    estimated_toxicity: list[Any]
    """The final estimate at each dose, over the trials that have one. `None` if none has."""
    doses_recommended: float
    any_correct_selection: float
    """A design that recommends several doses is judged above by its foremost, and here by all."""
    any_too_high_selection: float
    duration: float
    """Days from the first enrolment to the last outcome."""
    subgroups: list[dict[str, Any]]
    """Selection in each true subgroup. Empty unless the scenario or the design has subgroups."""
    further: dict[str, Any]
    """Those of subgroup designs and of retraced trials, under the keys that are printed."""

    def to_json(self) -> dict[str, Any]:
        printed = asdict(self)
        return printed | printed.pop("further")


SINGLE = tuple(each.name for each in fields(Measures) if each.type is float)
"""The measures that are one number."""


@dataclass(frozen=True)
class Result:
    """One design in one scenario. `errors` has the standard error of each of `measures`."""

    design: str
    scenario: str
    trials: int
    measures: Measures
    errors: Measures

    def estimate(self, measure: str) -> Estimate:
        return Estimate(getattr(self.measures, measure), getattr(self.errors, measure))

    def to_json(self) -> dict[str, Any]:
        heading = {"design": self.design, "scenario": self.scenario, "trials": self.trials}
        return heading | self.measures.to_json() | {"errors": self.errors.to_json()}


def _selections(selected: Ints, verdicts: Verdicts) -> dict[str, Any]:
    # NO_DOSE indexes the entry that is appended for it.
    return {
        "selection": (np.arange(len(verdicts.correct))[:, None] == selected).T,
        "no_selection": selected == NO_DOSE,
        "correct_selection": np.append(verdicts.correct, verdicts.none_is_correct)[selected],
        "too_high_selection": np.append(verdicts.too_high, False)[selected],
    }


def tally_selections(selected: Ints, verdicts: Verdicts) -> dict[str, Sums]:
    return {name: Sums.of(values) for name, values in _selections(selected, verdicts).items()}


def tally_share(name: str, some: Ints, enrolled: Ints) -> dict[str, Sums]:
    """For the share of all patients, pooled over trials, who are of some kind."""
    return {name: Sums.of(some), f"{name}_by_total": Sums.of(some * enrolled)}


def _sample(
    ended: Running, judged: dict[str, Any], trials: range, whole: int
) -> TrialSample | None:
    if trials.start >= trial_sample.SIZE:
        return None
    (kept,) = np.nonzero(trials.start + ended.number < trial_sample.SIZE)
    sizes = {
        "total_patients": ended.trials.enrolled,
        "total_dlts": ended.trials.dlts.sum(axis=1),
        "duration": ended.calendar.resolved,
    }
    values = np.array([(judged | sizes)[name][kept] for name in trial_sample.ROWS], float)
    return TrialSample.of(trials.start + ended.number[kept], values, whole)


def tally_trials(
    ended: Running,
    conclusions: Conclusions,
    verdicts: Verdicts,
    judge: Judge | None,
    part: range,
    whole: int | None,
) -> Tally:
    """For `part` of a run of `whole` trials, or with no sample if that is `None`.

    `judge` is given to judge patients one by one.
    """
    trials = ended.trials
    if judge is None:
        above, judged = (
            trials.patients @ verdicts.too_high.astype(np.intp),
            _selections(conclusions.selected, verdicts),
        )
    else:
        above, judged = judge.treated_too_high(ended), judge.fractions(ended, conclusions)
    sums = {name: (Sums.of_fractions if judge else Sums.of)(each) for name, each in judged.items()}
    sums |= {
        "duration": Sums.of_days(ended.calendar.resolved),
        "patients": Sums.of(trials.patients),
        "dlts": Sums.of(trials.dlts),
        "total_patients": Sums.of(trials.enrolled),
        "total_dlts": Sums.of(trials.dlts.sum(axis=1)),
        **tally_share("above_mtd", above, trials.enrolled),
        "stop_reasons": Sums.of((np.array(list(STOP_LABELS))[:, None] == ended.stop).T),
        "estimated_toxicity": Sums.of_fractions(conclusions.toxicity),
    }
    sums |= _tally_recommendations(sums, conclusions, verdicts)
    sample = _sample(ended, judged | {"above_mtd": above}, part, whole) if whole else None
    return Tally(len(trials), sums, sample)


def _tally_recommendations(
    sums: dict[str, Sums], conclusions: Conclusions, verdicts: Verdicts
) -> dict[str, Sums]:
    recommended, has_none = conclusions.recommended, conclusions.selected == NO_DOSE
    if recommended is None:
        return {
            "doses_recommended": Sums.of(
                ~has_none if conclusions.regimens is None else np.ones_like(has_none)
            ),
            "any_correct_selection": sums["correct_selection"],
            "any_too_high_selection": sums["too_high_selection"],
        }
    return {
        "selection": Sums.of(recommended),
        "doses_recommended": Sums.of(recommended.sum(axis=1)),
        "any_correct_selection": Sums.of(
            recommended @ verdicts.correct | has_none & verdicts.none_is_correct
        ),
        "any_too_high_selection": Sums.of(recommended @ verdicts.too_high),
    }


def result_of(tally: Tally, design: str, truth: Truth, grid: DoseGrid) -> Result:
    shares = {
        name: _share(tally, name) for name in ("above_mtd", "generated") if name in tally.sums
    }

    def measures(statistic: str, part: str) -> Measures:
        pooled = {name: getattr(each, part) for name, each in shares.items()}

        def of(name: str) -> Floats:
            return getattr(tally.sums[name], statistic)

        reasons = (reason.name.lower() for reason in STOP_LABELS)
        return Measures(
            selection=grid.shaped(of("selection")),
            no_selection=float(of("no_selection")),
            patients=grid.shaped(of("patients")),
            dlts=grid.shaped(of("dlts")),
            correct_selection=float(of("correct_selection")),
            too_high_selection=float(of("too_high_selection")),
            treated_above_mtd=pooled.pop("above_mtd"),
            total_patients=float(of("total_patients")),
            total_dlts=float(of("total_dlts")),
            stop_reasons=dict(zip(reasons, of("stop_reasons").tolist(), strict=True)),
            estimated_toxicity=grid.shaped(of("estimated_toxicity")),
            doses_recommended=float(of("doses_recommended")),
            any_correct_selection=float(of("any_correct_selection")),
            any_too_high_selection=float(of("any_too_high_selection")),
            duration=float(of("duration")),
            subgroups=_subgroups(of, truth, grid) if "subgroup_selection" in tally.sums else [],
            further={name: plain(of(name)) for name in _LEARNING if name in tally.sums} | pooled,
        )

    means, errors = measures("mean", "value"), measures("error", "error")
    return Result(design, str(truth.scenario.name), tally.trials, means, errors)


def single_figures(tally: Tally) -> list[Any]:
    """The value and the error of each of `SINGLE`. The benchmark has only some, and else NaN."""
    found = {name: (sums.mean, sums.error) for name in SINGLE if (sums := tally.sums.get(name))}
    if "above_mtd" in tally.sums:
        found["treated_above_mtd"] = astuple(_share(tally, "above_mtd"))
    return [found.get(name, (np.nan, np.nan)) for name in SINGLE]


def _subgroups(of: Callable[[str], Floats], truth: Truth, grid: DoseGrid) -> list[dict[str, Any]]:
    selection = np.broadcast_to(of("subgroup_selection"), (len(truth.curves), grid.size + 1))
    measures = {
        name: of(f"subgroup_{name}")
        for name in ("correct_selection", "too_high_selection", "weighted_selection")
    }
    return [
        {
            "name": name,
            "prevalence": float(truth.shares[curve]),
            "selection": grid.shaped(selection[curve, :-1]),
            "no_selection": float(selection[curve, -1]),
            **{key: float(values[curve]) for key, values in measures.items()},
        }
        for curve, name in enumerate(truth.names)
        if truth.shares[curve]
    ]


def _share(tally: Tally, name: str) -> Estimate:
    """A ratio of two means, with its error by the delta method."""
    above, total = tally.sums[name], tally.sums["total_patients"]
    share = above.mean / total.mean
    product = tally.sums[f"{name}_by_total"].mean
    spread = above.mean_square - 2 * share * product + share**2 * total.mean_square
    error = np.sqrt(np.maximum(spread, 0) / max(tally.trials - 1, 1)) / total.mean
    return Estimate(float(share), float(error))
