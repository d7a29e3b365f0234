"""The operating characteristics: what is tallied of each trial, and how it is reported."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Floats, Ints
from engine.designs.core.correct_doses import Judgement
from engine.designs.core.decisions import STOP_LABELS, Conclusions
from engine.designs.core.trials import Trials
from engine.simulation import trial_sample
from engine.simulation.borrowing import BORROWING_GAINS, SHARING_GAINS
from engine.simulation.exact import Ends
from engine.simulation.histogram import Histogram
from engine.simulation.own_rules import BY_RULE
from engine.simulation.running import Running
from engine.simulation.subgroups import Judge
from engine.simulation.tally import Sums, Tally
from engine.simulation.trial_sample import TrialSample
from engine.simulation.whole_trial import (
    BY_COHORT,
    GAINS,
    NO_GO,
    WHOLE_ABOVE,
    WHOLE_EXCESS,
    WHOLE_SHARES,
    is_right,
)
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
WHOLE = (
    "go",
    "best_selection",
    "best_without_second_stage",
    "second_stage_gain",
    "sought_selection",
    "second_stage_gain_sought_selection",
    "whole_too_high_selection",
    "whole_too_low_selection",
    "whole_patients",
    "whole_dlts",
    "whole_duration",
)
"""The single numbers of a design with a second stage."""
BACKFILL_GAINS = tuple(f"backfill_gain_{key}" for key in GAINS)
_WITH_ONE_STAGE = {
    "whole_patients": "total_patients",
    "whole_duration": "duration",
    WHOLE_ABOVE: "treated_above_mtd",
    WHOLE_EXCESS: "treated_at_excess",
    "whole_patients_above_mtd": "patients_above_mtd",
    "whole_patients_at_excess": "patients_at_excess",
}
"""A design with no second stage can be compared with the others on these."""
_POOLED = trial_sample.POOLED | {name: name for name in ("generated", *WHOLE_SHARES)}
"""The shares of all patients, by their printed keys, with the names of their tallies."""
_PEOPLE = {
    **trial_sample.COUNTED,
    "whole_patients_above_mtd": WHOLE_ABOVE,
    "whole_patients_at_excess": WHOLE_EXCESS,
}
"""The same patients as a mean number in a trial, likewise."""
_FURTHER_SELECTIONS = "too_low_selection", "interval_selection"
_OF_THE_COURSE = (
    "late_dlts",
    "course_excess_selection",
    "rises",
    *("rise_gain_reach_mtd", "rise_gain_above_mtd", "rise_gain_late_dlts"),
    "total_step_up_dlts",
)
"""The single numbers of later cycles and step-up doses."""
_OF_A_WHOLE_TRIAL = (
    "non_evaluable",
    *BACKFILL_GAINS,
    *WHOLE,
)
BY_DOSE_OF_SOME = (
    "foremost_selection",
    "backfill_patients",
    "final_selection",
    "second_stage_patients",
    "second_stage_dlts",
    "patients_by_highest_dose",
    "step_up_dlts",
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
    duration: float | None
    """Days from the first enrolment to the last outcome. `None` if no trial was simulated."""
    subgroups: list[dict[str, Any]]
    """Selection in each true subgroup. Empty unless the scenario or the design has subgroups."""
    further: dict[str, Any]
    """The other measures, such as ranges and those of whole trials, by their printed keys."""
    treated_at_excess: float = 0
    """The share of all patients whose dose had a DLT rate over 0.10 above the study's target."""
    excess_selection: float = 0
    any_excess_selection: float = 0

    def get(self, key: str, lacking: Any = None) -> Any:
        """A measure by its printed key."""
        return self.further.get(key, getattr(self, key, lacking))

    def to_json(self) -> dict[str, Any]:
        printed = asdict(self)
        return printed | printed.pop("further")


SINGLE = (
    *(each.name for each in fields(Measures) if each.type is float),
    "duration",
    *WHOLE,
    *WHOLE_SHARES,
    *BACKFILL_GAINS,
    *BORROWING_GAINS,
    *SHARING_GAINS,
    "not_opened",
    *_FURTHER_SELECTIONS,
    *_PEOPLE,
    *_OF_THE_COURSE,
)
"""The measures that are one number."""


@dataclass(frozen=True)
class Result:
    """One design in one scenario. `errors` has the standard error of each of `measures`."""

    design: str
    scenario: str
    trials: int | None
    """`None` for an exact result."""
    measures: Measures
    errors: Measures
    end_states: int | None = None
    """The distinct tables of patients and DLTs at which a trial can end, for an exact result."""

    @property
    def exact(self) -> bool:
        return self.end_states is not None

    def estimate(self, measure: str) -> Estimate:
        """NaN for a measure that it lacks."""
        found = (each.get(measure) for each in (self.measures, self.errors))
        return Estimate(*(np.nan if each is None else each for each in found))

    def to_json(self) -> dict[str, Any]:
        heading = {"design": self.design, "scenario": self.scenario, "trials": self.trials}
        exactness = {"exact": self.exact} | ({"end_states": self.end_states} if self.exact else {})
        return heading | exactness | self.measures.to_json() | {"errors": self.errors.to_json()}


def _selections(selected: Ints, correct_doses: Judgement) -> dict[str, Any]:
    # NO_DOSE indexes the entry that is appended for it.
    return {
        "selection": (np.arange(len(correct_doses.correct))[:, None] == selected).T,
        "no_selection": selected == NO_DOSE,
        "correct_selection": is_right(selected, correct_doses),
        "too_high_selection": np.append(correct_doses.too_high, False)[selected],
        "too_low_selection": np.append(correct_doses.too_low, False)[selected],
        "excess_selection": np.append(correct_doses.excessive, False)[selected],
    }


def _treated(patients: Ints, correct_doses: Judgement) -> dict[str, Ints]:
    return {
        "above_mtd": patients @ correct_doses.too_high.astype(np.intp),
        "at_excess": patients @ correct_doses.excessive.astype(np.intp),
    }


def tally_selections(selected: Ints, correct_doses: Judgement) -> dict[str, Sums]:
    return {name: Sums.of(values) for name, values in _selections(selected, correct_doses).items()}


def tally_share(name: str, some: Ints, enrolled: Ints) -> dict[str, Sums]:
    """Sums for the share of all patients, pooled over trials, who are of some kind."""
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
    correct_doses: Judgement,
    judge: Judge | None,
    part: range,
    whole: int | None,
) -> Tally:
    """The tally for `part` of a run of `whole` trials, or with no sample if that is `None`.

    `judge` is given to judge patients one by one.
    """
    trials = ended.trials
    if judge is None:
        treated = _treated(trials.patients, correct_doses)
        judged = _selections(conclusions.selected, correct_doses)
    else:
        treated, judged = judge.treated(ended), judge.fractions(ended, conclusions)
    sums = {name: (Sums.of_fractions if judge else Sums.of)(each) for name, each in judged.items()}
    sums["duration"] = Sums.of_days(ended.calendar.resolved)
    sums["estimated_toxicity"] = Sums.of_fractions(conclusions.toxicity)
    sums |= _tally_counts(trials.patients, trials.dlts, ended.stop, Sums.of)
    for name, some in treated.items():
        sums |= tally_share(name, some, trials.enrolled)
    sums |= _tally_recommendations(sums, conclusions, correct_doses, Sums.of)
    sample = _sample(ended, judged | treated, part, whole) if whole else None
    histograms = {
        "patients_range": Histogram.of_patients(trials.enrolled),
        "duration_range": Histogram.of_days(ended.calendar.resolved),
    }
    return Tally(len(trials), sums, sample, histograms=histograms)


def tally_by_own_truths(
    trials: Trials, selected: Ints, judgements: Sequence[Judgement], which: Ints
) -> dict[str, Sums]:
    """The sums that depend on the truth, where each trial has the judgement that `which` names.

    It is for a design that recommends one dose.
    """
    doses, sums = trials.patients.shape[1], {}
    selections = [_selections(np.append(np.arange(doses), NO_DOSE), each) for each in judgements]
    for name in ("correct", "too_high", "too_low", "excess"):
        table = np.array([each[f"{name}_selection"] for each in selections])
        sums[f"{name}_selection"] = Sums.of(table[which, selected])
    for name in ("correct", "too_high", "excess"):
        sums[f"any_{name}_selection"] = sums[f"{name}_selection"]
    treated = [_treated(np.eye(doses, dtype=np.intp), each) for each in judgements]
    for name in treated[0]:
        counts = np.array([each[name] for each in treated])[which] * trials.patients
        sums |= tally_share(name, counts.sum(axis=1), trials.enrolled)
    return sums


def in_interval(
    selected: Ints, shares: Floats, curves: Floats, interval: tuple[float, float]
) -> Sums:
    """Selections whose true DLT rate is in a design's own interval, subgroup by subgroup."""
    low, high = interval
    inside = shares @ ((curves >= low - SLACK) & (curves <= high + SLACK))
    return Sums.of_fractions(np.append(inside, 0)[selected])


def tally_ends(ends: Ends, chances: Floats, correct_doses: Judgement) -> dict[str, Sums]:
    assert abs(chances.sum() - 1) < 1e-9, "The ends of a trial must cover every chance"
    add, figures = (
        partial(Sums.weighted, chances=chances),
        _selections(ends.conclusions.selected, correct_doses),
    )
    figures["estimated_toxicity"] = ends.conclusions.toxicity
    for name, some in _treated(ends.patients, correct_doses).items():
        figures |= {name: some, f"{name}_by_total": some * ends.patients.sum(axis=1)}
    sums = {key: add(each) for key, each in figures.items()}
    sums |= _tally_counts(ends.patients, ends.dlts, ends.stop, add)
    return sums | _tally_recommendations(sums, ends.conclusions, correct_doses, add)


def _tally_counts(
    patients: Ints, dlts: Ints, stop: Ints, add: Callable[[Any], Sums]
) -> dict[str, Sums]:
    return {
        "patients": add(patients),
        "dlts": add(dlts),
        "total_patients": add(patients.sum(axis=1)),
        "total_dlts": add(dlts.sum(axis=1)),
        "stop_reasons": add((np.array(list(STOP_LABELS))[:, None] == stop).T),
    }


def _tally_recommendations(
    sums: dict[str, Sums],
    conclusions: Conclusions,
    correct_doses: Judgement,
    add: Callable[[Any], Sums],
) -> dict[str, Sums]:
    recommended, has_none = conclusions.recommended, conclusions.selected == NO_DOSE
    if recommended is None:
        return {
            "doses_recommended": add(
                ~has_none if conclusions.regimens is None else np.ones_like(has_none)
            ),
            "any_correct_selection": sums["correct_selection"],
            "any_too_high_selection": sums["too_high_selection"],
            "any_excess_selection": sums["excess_selection"],
        }
    return {
        "selection": add(recommended),
        "foremost_selection": sums["selection"],
        "doses_recommended": add(recommended.sum(axis=1)),
        "any_correct_selection": add(
            recommended @ correct_doses.correct | has_none & correct_doses.none_is_correct
        ),
        "any_too_high_selection": add(recommended @ correct_doses.too_high),
        "any_excess_selection": add(recommended @ correct_doses.excessive),
    }


def has_every_measure(tally: Tally) -> bool:
    """Results that an earlier release saved lack the ranges, and the measures added with them."""
    return bool(tally.histograms)


def result_of(
    tally: Tally, design: str, truth: Truth, grid: DoseGrid, cohorts: Sequence[str] = ()
) -> Result:
    """`cohorts` has the names of any expansion cohorts."""
    shares, has_excess = _shares(tally), "at_excess" in tally.sums

    def measures(statistic: str, part: str) -> Measures:
        pooled = {name: getattr(each, part) for name, each in shares.items()}

        def of(name: str) -> Floats:
            return getattr(tally.sums[name], statistic)

        further = {
            key: plain(of(key))
            for key in (
                *_FURTHER_SELECTIONS,
                *_LEARNING,
                *_OF_A_WHOLE_TRIAL,
                *_OF_THE_COURSE,
                *BORROWING_GAINS,
                *SHARING_GAINS,
                *BY_RULE,
                "categories",
            )
            if key in tally.sums
        }
        further |= {key: float(of(name)) for key, name in _PEOPLE.items() if name in tally.sums}
        further |= {
            key: list(each.range) if part == "value" else [None, None]
            for key, each in tally.histograms.items()
        }
        if tally.histograms:
            further.setdefault("duration_range", None)
        further |= {key: grid.shaped(of(key)) for key in BY_DOSE_OF_SOME if key in tally.sums}
        if "late_dlts" in tally.sums:
            rates = truth.cumulative_toxicity * (part == "value")
            further["cumulative_toxicity"] = grid.shaped(rates)
        if "no_go" in tally.sums:
            further["no_go"] = dict(zip(NO_GO, of("no_go").tolist(), strict=True))
        if cohorts and BY_COHORT[0] in tally.sums:
            figures = {key.removeprefix("cohort_"): of(key).tolist() for key in BY_COHORT}
            further["cohorts"] = [
                {"name": name} | {key: each[at] for key, each in figures.items()}
                for at, name in enumerate(cohorts)
            ]
        reasons = (reason.name.lower() for reason in STOP_LABELS)
        of_an_arm = {key: float(of(key)) for key in ("not_opened",) if key in tally.sums}
        return Measures(
            selection=grid.shaped(of("selection")),
            no_selection=float(of("no_selection")),
            patients=grid.shaped(of("patients")),
            dlts=grid.shaped(of("dlts")),
            correct_selection=float(of("correct_selection")),
            too_high_selection=float(of("too_high_selection")),
            treated_above_mtd=pooled.pop("treated_above_mtd"),
            treated_at_excess=pooled.pop("treated_at_excess", np.nan),
            excess_selection=float(of("excess_selection")) if has_excess else np.nan,
            any_excess_selection=float(of("any_excess_selection")) if has_excess else np.nan,
            total_patients=float(of("total_patients")),
            total_dlts=float(of("total_dlts")),
            stop_reasons=dict(zip(reasons, of("stop_reasons").tolist(), strict=True)) | of_an_arm,
            estimated_toxicity=grid.shaped(of("estimated_toxicity")),
            doses_recommended=float(of("doses_recommended")),
            any_correct_selection=float(of("any_correct_selection")),
            any_too_high_selection=float(of("any_too_high_selection")),
            duration=float(of("duration")) if "duration" in tally.sums else None,
            subgroups=_subgroups(of, truth, grid) if "subgroup_selection" in tally.sums else [],
            further=further | pooled,
        )

    means, errors = measures("mean", "value"), measures("error", "error")
    trials = tally.trials if tally.end_states is None else None
    return Result(design, str(truth.scenario.name), trials, means, errors, tally.end_states)


def single_figures(tally: Tally) -> list[Any]:
    """The value and the error of each of `SINGLE`. The benchmark has only some, and else NaN."""
    found = {
        name: (sums.mean, sums.error)
        for name in SINGLE
        if (sums := tally.sums.get(_PEOPLE.get(name, name)))
    }
    found |= {key: astuple(each) for key, each in _shares(tally).items()}
    for whole, first in _WITH_ONE_STAGE.items():
        if first in found:
            found.setdefault(whole, found[first])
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


def _shares(tally: Tally) -> dict[str, Estimate]:
    return {key: _share(tally, name) for key, name in _POOLED.items() if name in tally.sums}


def _share(tally: Tally, name: str) -> Estimate:
    """A ratio of two means, with its error by the delta method."""
    above = tally.sums[name]
    total = tally.sums["whole_patients" if name in WHOLE_SHARES else "total_patients"]
    if not total.mean:
        # An arm may never open.
        return Estimate(0, 0)
    share = above.mean / total.mean
    product = tally.sums[f"{name}_by_total"].mean
    spread = above.mean_square - 2 * share * product + share**2 * total.mean_square
    error = np.sqrt(np.maximum(spread, 0) / max(tally.trials - 1, 1)) / total.mean
    return Estimate(float(share), float(error))
