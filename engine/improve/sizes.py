"""How many patients? Accuracy and overdosing against the size of the trial."""

from dataclasses import dataclass, replace

from engine.common.problems import refusal
from engine.designs.catalogue.building import build_designs
from engine.designs.catalogue.scenarios import scenarios_of
from engine.improve.variants import escalation_alone, resized, variant
from engine.results.comparison import Comparison
from engine.results.goals import final_goals_of, goals_of, names_by_goal
from engine.results.whole_trial import WholeTrial
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import Simulate
from engine.simulation.whole_trial import WHOLE_ABOVE
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study
from engine.study.second_stage import SEARCHED, with_size
from engine.study.validation import study_data

POINTS = 10
_TRIALS, _TRIALS_IF_SLOW = 5_000, 50
_TRIALS_ONE_BY_ONE = 1_000
"""Where patients come one by one, which takes about ten times as long."""


@dataclass(frozen=True)
class SizePoint:
    size: float
    accuracy: Estimate
    overdosing: Estimate


@dataclass(frozen=True)
class SizeCurve:
    name: str
    points: tuple[SizePoint, ...]
    is_fixed: bool
    """A design that ends by its own rule has one point, at its mean size."""

    def smallest(self, accuracy: float, overdosing: float | None = None) -> SizePoint | None:
        meets = (
            each
            for each in self.points
            if each.accuracy.value >= accuracy
            and each.overdosing.value <= (1 if overdosing is None else overdosing)
        )
        return next(meets, None)


@dataclass(frozen=True)
class SizeCurves:
    curves: tuple[SizeCurve, ...]
    scope: str
    trials: int
    of_second_stage: bool = False
    """If so, sizes are its patients at each dose, and the measures are those of the whole trial."""


def sizes_around(study: Study) -> list[int]:
    """Whole cohorts, up to about twice the study's size."""
    step = study.cohort_size * max(1, round(study.max_patients / 5 / study.cohort_size))
    first = step if step >= 6 else -(-6 // step) * step
    return [size for size in range(first, first + POINTS * step, step) if size <= MAX_PATIENTS]


def size_curves(
    study: Study, simulate: Simulate, accuracy: float | None = None, overdosing: float | None = None
) -> SizeCurves:
    """Given a goal, more sizes are tried until each design's smallest is known to one cohort."""
    answer = _curves_at(study, sizes_around(study), simulate)
    while accuracy is not None and (sizes := _next_sizes(study, answer, accuracy, overdosing)):
        # Designs of fixed size run again too: all designs decide which scenarios are averaged.
        more = _curves_at(resized(study, answer.trials, answer.trials), sizes, simulate)
        answer = replace(answer, curves=tuple(map(_joined, answer.curves, more.curves)))
    return answer


def _next_sizes(
    study: Study, answer: SizeCurves, accuracy: float, overdosing: float | None
) -> list[int]:
    """Each design's next size: whole cohorts halfway between too few patients and enough."""
    sizes, cohort = set(), study.cohort_size
    for at, curve in enumerate(answer.curves):
        enough = curve.smallest(accuracy, overdosing)
        if enough is None or enough is curve.points[0]:
            continue
        too_few = curve.points[curve.points.index(enough) - 1]
        size = int((too_few.size + enough.size) // (2 * cohort)) * cohort
        if size > too_few.size and variant(study, at, {"max_patients": size}, str(at)):
            sizes.add(size)
    return sorted(sizes)


def _joined(curve: SizeCurve, more: SizeCurve) -> SizeCurve:
    points = {each.size: each for each in (*more.points, *curve.points)}
    return replace(curve, points=tuple(points[size] for size in sorted(points)))


def _curves_at(study: Study, sizes: list[int], simulate: Simulate) -> SizeCurves:
    designs, variants, places = build_designs(study), [], []
    for at, design in enumerate(designs):
        for size in [None] if "max_patients" in design.needs.ignores else sizes:
            if settings := variant(study, at, {"max_patients": size}, f"{at} {size}"):
                variants.append(settings)
                places.append((at, size))
    wide = study.model_copy(update={"designs": tuple(variants), "scenarios": scenarios_of(study)})
    trials = _TRIALS_ONE_BY_ONE if any(each.acts_on_arrivals for each in designs) else _TRIALS
    snapshot = simulate(resized(escalation_alone(wide), trials, _TRIALS_IF_SLOW))
    comparison, points = Comparison(snapshot), [list[SizePoint]() for _ in designs]
    for position, (at, size) in enumerate(places):
        accuracy, overdosing, patients = (
            comparison.overall(position, key)
            for key in ("correct_selection", "treated_above_mtd", "total_patients")
        )
        points[at].append(SizePoint(size or patients.value, accuracy, overdosing))
    names = names_by_goal(designs, goals_of(designs, study.target))
    curves = (
        SizeCurve(name, tuple(found), "max_patients" in each.needs.ignores)
        for name, each, found in zip(names, designs, points, strict=True)
    )
    return SizeCurves(tuple(curves), comparison.scope(), snapshot.study.simulation.trials)


def second_stage_curves(study: Study, simulate: Simulate) -> SizeCurves:
    """Escalation keeps its size. A design with no second stage has no points."""
    designs, entries = build_designs(study), study_data(study.without_records())["designs"]
    stages = [each.second_stage for each in designs]
    if not any(stages):
        raise refusal("No design has a second stage. Choose one on the Trial page.")
    step = max(1, round(max(each.size for each in stages if each) / 5))
    variants, places = [], []
    for at, stage in enumerate(stages):
        if stage is None:
            continue
        is_fixed, stated = stage.settings.kind in SEARCHED, entries[at]["second_stage"]
        for size in [stage.size] if is_fixed else range(step, (POINTS + 1) * step, step):
            changed = stated if is_fixed else with_size(stated, size)
            if settings := variant(study, at, {"second_stage": changed}, f"{at} {size}"):
                variants.append(settings)
                places.append((at, size))
    wide = study.model_copy(update={"designs": tuple(variants), "scenarios": scenarios_of(study)})
    snapshot = simulate(resized(wide, _TRIALS_ONE_BY_ONE, _TRIALS_IF_SLOW))
    comparison, points = WholeTrial(snapshot).both_stages, [list[SizePoint]() for _ in stages]
    for position, (at, size) in enumerate(places):
        found = (comparison.overall(position, key) for key in ("sought_selection", WHOLE_ABOVE))
        points[at].append(SizePoint(size, *found))
    curves = (
        SizeCurve(name, tuple(found), len(found) < 2)
        for name, found in zip(names_by_goal(designs, final_goals_of(designs)), points, strict=True)
    )
    trials = snapshot.study.simulation.trials
    return SizeCurves(tuple(curves), comparison.scope(), trials, of_second_stage=True)
