"""The parts of a whole trial with their patient numbers, for its diagram."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.common.wording import counted, listed
from engine.designs.design import Design
from engine.designs.rules.titration import Titration
from engine.simulation.snapshot import Snapshot


@dataclass(frozen=True)
class Box:
    name: str
    patients: str
    detail: str


@dataclass(frozen=True)
class Schema:
    title: str
    parts: tuple[Box, ...]
    """The trial's parts in order of time. The last is what the trial ends with."""
    escalation: int
    """Escalation's place among the parts."""
    backfill: Box | None


def _single_patients(design: Design) -> list[Box]:
    singles, start = design.rule(Titration), design.method.start
    if not (singles and singles.has_singles and singles.last_single >= start):
        return []
    doses = dict.fromkeys(map(design.text.label, (start, singles.last_single)))
    most = min(singles.last_single - start + 1, design.plan.max_patients)
    return [
        Box(
            "Single patients",
            f"Up to {counted(most, 'patient')}",
            f"{' to '.join(doses)}, or until a DLT",
        )
    ]


def _most_in_cohorts(design: Design) -> int:
    return design.most_patients if design.fills_own_cohorts else design.plan.max_patients


def _escalation(design: Design, follows_singles: bool) -> Box:
    most = _most_in_cohorts(design)
    sizes = sorted(set(design.settings.cohort_sizes or [design.largest_cohort]))
    detail = "One at a time" if sizes == [1] else f"Cohorts of {listed(sizes, 'or')}"
    if design.settings.sizes_vary:
        stated = (each.size for each in design.settings.own_rules if each.size)
        fewest = min((int(design.plan.sizes.min()), *stated))
        detail = f"Cohorts of {listed(dict.fromkeys((fewest, design.largest_cohort)), 'to')}"
    if design.sentinel:
        detail += f", with a sentinel for {counted(design.sentinel.days, 'day')}"
    elif design.stagger:
        detail += ", staggered"
    patients = f"Up to {most} in all" if follows_singles else f"Up to {counted(most, 'patient')}"
    return Box(f"Escalation: {design.about.title}", patients, detail)


def _second_stage(design: Design) -> list[Box]:
    if (stage := design.second_stage) is None:
        return [
            Box("Result", "The best dose" if design.needs.response else "The MTD", "or no dose")
        ]
    box = Box(
        stage.name,
        f"Up to {counted(stage.size, 'patient')}",
        f"At the MTD, with {counted(len(stage.looks), 'look')}",
    )
    if stage.is_randomised:
        below = "the dose" if stage.arms == 2 else f"the {stage.arms - 1} doses"
        earlier = ", counting earlier patients" if stage.settings.use_stage_one else ""
        box = Box(
            stage.name,
            f"{stage.size} at each of {stage.arms} doses",
            f"The MTD and {below} below{earlier}",
        )
    return [box, Box("Result", "A phase II dose,", "or no go")]


def _backfill(design: Design, means: Sequence[float]) -> Box | None:
    if (backfill := design.backfill) is None:
        return None
    settings, sizes = backfill.limits, dict.fromkeys(f"{each:.0f}" for each in sorted(means))
    facts = [f"up to {counted(backfill.most_patients, 'patient')}"]
    if means:
        fewest, *others = sizes
        spread = f"{fewest} to {others[-1]}, by scenario" if others else fewest
        facts.append(f"on average {spread}")
    condition = ", once a response is seen" if settings.needs_response else ""
    return Box(
        "Backfill", "; ".join(facts).capitalize(), f"Until a dose has {settings.cap}{condition}"
    )


def mean_backfill(snapshot: Snapshot, design: int) -> list[float]:
    """The mean number of backfill patients in each scenario that has been simulated."""
    results = filter(None, (snapshot.result(design, at) for at in range(len(snapshot.scenarios))))
    return [sum(each.measures.further.get("backfill_patients", ())) for each in results]


def most_by_part(design: Design) -> dict[str, int]:
    """The most evaluable patients that each part of a trial can have, by the part's name."""
    parts = {"backfill": design.backfill, "the second stage": design.second_stage}
    later = {name: each.most_patients for name, each in parts.items() if each}
    return {"escalation": _most_in_cohorts(design), **later}


def most_in_words(design: Design) -> str:
    return f"at most {counted(sum(most_by_part(design).values()), 'evaluable patient')}"


def schema_of(design: Design, backfilled: Sequence[float] = ()) -> Schema:
    singles = _single_patients(design)
    return Schema(
        f"The whole trial: {most_in_words(design)}",
        (*singles, _escalation(design, bool(singles)), *_second_stage(design)),
        len(singles),
        _backfill(design, backfilled),
    )
