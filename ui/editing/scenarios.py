"""A draft's scenarios. They are generated until the first edit, which makes them the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import ValidationError

from engine.common.arrays import Floats
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.designs.catalogue import registry
from engine.designs.catalogue.scenarios import (
    any_uses_response,
    earlier_curve,
    in_proportion,
    is_partly_ordered,
    over_the_course,
)
from engine.designs.core.correct_doses import CorrectDoses
from engine.patients.traits import GRADE, Exposure
from engine.study import limits
from engine.study.cycles import with_hazard_times
from engine.study.doses import DoseGrid
from engine.study.draft import ABSENT, Draft, is_number, tidy_rate, unused_name, with_value
from engine.study.earlier import EarlierRow, problems_in
from engine.study.generated import EARLIER_ODDS_RATIOS, generated_scenarios
from engine.study.grades import usual_curve
from engine.study.indicators import when_in_words
from engine.study.model import GRADE_CURVES, Covariate
from ui.editing import course
from ui.editing.designs import built_alone
from ui.editing.outline import Outline
from ui.editing.own_rules import counts
from ui.editing.pasting import Block, rates_of
from ui.editing.typed import read_percent
from ui.editing.whole_trial import needs_response, weighing_response

Judge = Callable[[dict[str, Any]], list[int]]


def uses_response(draft: Draft) -> bool:
    return any_uses_response(design["method"] for design in draft["designs"])


def has_responses(draft: Draft) -> bool:
    """Whether its scenarios need response rates, for a design or for a part of its trial."""
    return uses_response(draft) or needs_response(draft)


def is_varied(draft: Draft) -> bool:
    return draft.get("generated_scenarios") == "varied"


def with_varied_scenarios(draft: Draft) -> Draft:
    return with_value(draft, ("scenarios",), ABSENT) | {"generated_scenarios": "varied"}


def telling_scenario(draft: Draft) -> int:
    """The one to show first: of those generated, a middling MTD or a clear subgroup."""
    if "within" in draft:
        return min(2, len(draft["scenarios"]) - 1)
    if draft.get("scenarios"):
        return 0
    first = {"generated_scenarios": "even", "covariates": draft.get("covariates", [])[:1]}
    if draft.get("earlier_trials"):
        names = scenario_names(shown_scenarios(draft))
        for at in (
            at for at, e in enumerate(names) if e.startswith(next(iter(EARLIER_ODDS_RATIOS)))
        ):
            return at
    count = len(shown_scenarios(course.without_course(draft) | first))
    return max(0, count - 2 if first["covariates"] else (count - 3) // 2)


def shown_scenarios(draft: Draft) -> list[dict[str, Any]]:
    """Empty while the doses or target are too faulty to generate any."""
    if draft.get("scenarios"):
        return list(draft["scenarios"])
    outline = Outline(draft)
    if (grid := outline.grid) is None or outline.target is None:
        return []
    try:
        covariates = tuple(map(Covariate.model_validate, draft.get("covariates", ())))
    except ValidationError:
        return []
    generated = generated_scenarios(
        grid,
        outline.target,
        covariates,
        uses_response(draft),
        response_beside_mtd=needs_response(draft),
        is_varied=is_varied(draft),
        earlier=_earlier_curve(draft, grid, outline.target),
        is_partly_ordered=is_partly_ordered((each["method"] for each in draft["designs"]), grid),
    )
    if is_varied(draft) and (exposure := exposure_of(draft, steers_escalation=True)):
        generated = in_proportion(generated, exposure, grid, outline.target)
    generated = over_the_course(
        generated,
        (each["method"] for each in draft["designs"]),
        course.cycles_in(draft),
        grid.agents[0].step_up if course.keeps_step_ups_apart(draft) else None,
        outline.target,
    )
    return [each.model_dump(mode="json", exclude_unset=True) for each in generated]


def _earlier_curve(draft: Draft, grid: DoseGrid, target: float) -> Floats | None:
    try:
        rows = [EarlierRow.model_validate(each) for each in draft.get("earlier_trials", ())]
    except ValidationError:
        return None
    return None if any(problems_in(rows, len(grid.shape))) else earlier_curve(rows, grid, target)


def scenarios_of_earlier_data(draft: Draft) -> list[dict[str, Any]]:
    """The scenarios about the earlier data that the user's own lack."""
    own = [each["toxicity"] for each in shown_scenarios(draft)]
    generated = shown_scenarios(draft | {"scenarios": []})
    return [
        each
        for each in generated
        if each["name"].startswith(tuple(EARLIER_ODDS_RATIOS)) and each["toxicity"] not in own
    ]


def has_grades(draft: Draft) -> bool:
    """Whether any design uses them."""
    return any(
        each.get("grade2_patients")
        or counts(each, "events")
        or GRADE in registry.method(each["method"]).needs.traits
        for each in draft["designs"]
    )


def curves_in(draft: Draft) -> list[str]:
    """The keys of those that a scenario needs for the study's designs."""
    return [
        "toxicity",
        *["step_up_toxicity"] * course.keeps_step_ups_apart(draft),
        *GRADE_CURVES * (has_grades(draft) or course.rises_in(draft) is not None),
        *["efficacy"] * has_responses(draft),
        *["auc"] * any(each.get("pk") for each in draft["designs"]),
    ]


def assumed_curve(draft: Draft, key: str, toxicity: list[Any]) -> list[Any]:
    """What stands in for grades or exposure that are not stated. Blank while it cannot be known."""
    rates, exposure = (
        _rates_in({"toxicity": toxicity}, False),
        exposure_of(draft) if key == "auc" else None,
    )
    if key == "step_up_toxicity":
        return [0] * len(toxicity)
    if rates and key in GRADE_CURVES:
        return [tidy_rate(each) for each in usual_curve(key, rates[0]).tolist()]
    if rates and exposure:
        return [float(f"{each:.3g}") for each in exposure.usual_medians(rates[0])]
    return [""] * len(toxicity)


def exposure_of(draft: Draft, *, steers_escalation: bool = False) -> Exposure | None:
    """Exposure as the first design that uses it sees it."""
    built = (built_alone(draft, at) for at, each in enumerate(draft["designs"]) if each.get("pk"))
    return next(
        (
            each.needs.exposure
            for each in built
            if each and not (steers_escalation and each.doses_by_subgroup)
        ),
        None,
    )


def scenario_names(scenarios: list[dict[str, Any]]) -> list[str]:
    return [each.get("name") or f"Scenario {row}" for row, each in enumerate(scenarios, start=1)]


def _rates_in(
    curves: dict[str, Any], with_response: bool, gaps: tuple[int, ...] = ()
) -> tuple[Floats, Floats] | None:
    """The DLT and response rates, unless mistaken. The first stands in for one not needed."""
    keys = ("toxicity", "efficacy")[: 1 + with_response]
    rates = [np.array(curves.get(key), object).ravel() for key in keys]
    in_use = ~np.isin(np.arange(len(rates[0])), gaps)
    if len(rates[0]) != len(rates[-1]) or not all(
        is_number(rate) and 0 <= rate <= 1 for each in rates for rate in each[in_use]
    ):
        return None
    first, last = (np.where(in_use, rates[at], np.nan).astype(float) for at in (0, -1))
    return first, last


def factors_in(draft: Draft, scenario: dict[str, Any]) -> list[Any]:
    return scenario.get("later_cycles") or [1] * (course.cycles_in(draft) - 1)


def cumulative_rates(draft: Draft, scenario: dict[str, Any], rates: Floats) -> Floats:
    """Over all cycles. A factor that is a mistake counts as 1."""
    factors = (e if is_number(e) and e >= 0 else 1 for e in factors_in(draft, scenario))
    return with_hazard_times(rates, 1 + sum(factors))


def judge_of(draft: Draft) -> Judge:
    """Gives the right doses for some curves, or none while they or the study have mistakes."""
    target, gaps = (outline := Outline(draft)).target, outline.gaps
    within = draft["correct_within"] if is_number(draft.get("correct_within")) else None
    aiming = [at for at, each in enumerate(draft["designs"]) if any_uses_response([each["method"]])]
    design = built_alone(draft, aiming[0]) if aiming else None
    is_by_all_cycles = all(
        registry.method(e["method"]).needs.later_cycles for e in draft["designs"]
    )

    first = built_alone(draft, 0) if course.keeps_step_ups_apart(draft) else None

    def judge(curves: dict[str, Any]) -> list[int]:
        rates = _rates_in(curves, bool(aiming), gaps)
        if target is None or (aiming and not design) or rates is None:
            return []
        if is_by_all_cycles:
            rates = cumulative_rates(draft, curves, rates[0]), rates[1]
        steps = _rates_in({"toxicity": curves.get("step_up_toxicity")}, False, gaps)
        if first and first.step_up_apart and steps and steps[0].shape == rates[0].shape:
            rates = first.step_up_apart.judged(rates[0], steps[0]), rates[1]
        correct_doses = (
            design.method.correct_doses(*rates, within)
            if design
            else CorrectDoses.of(rates[0], target, within)
        )
        return np.flatnonzero(correct_doses.correct).tolist()

    return judge


def phase_two_judge_of(draft: Draft) -> Judge | None:
    """What finds the best phase II doses, if some second stage weighs response."""
    staged = weighing_response(draft)
    design = built_alone(draft, staged[0]) if staged else None
    if design is None or (stage := design.second_stage) is None:
        return None

    def judge(curves: dict[str, Any]) -> list[int]:
        rates = _rates_in(curves, True, Outline(draft).gaps)
        if not rates:
            return []
        sought = stage.sought(design.method.correct_doses(*rates, None), *rates, None)
        return np.flatnonzero(sought.correct).tolist()

    return judge


def with_responses(draft: Draft) -> Draft:
    """The user's own scenarios get a response curve to start from, if a design needs one."""
    if not (draft.get("scenarios") and has_responses(draft)):
        return draft
    generated = shown_scenarios(draft | {"scenarios": []})
    # The curve with the most different rates is one that rises with dose.
    curves = (each["efficacy"] for each in generated)
    rising = sorted(curves, key=lambda rates: -len(np.unique(rates)))[:1]
    filled = [
        each | {"efficacy": each.get("efficacy") or rising[0]}
        for each in draft["scenarios"]
        if rising
    ]
    return draft | {"scenarios": filled or draft["scenarios"]}


def with_scenario_value(draft: Draft, row: int, path: tuple[str | int, ...], value: Any) -> Draft:
    scenarios = with_value(shown_scenarios(draft), (row, *path), value)
    return draft | {"scenarios": scenarios}


def with_truth_changed(draft: Draft, row: int, path: tuple[str | int, ...], value: Any) -> Draft:
    """A generated name such as "MTD at 20 mg" might now be untrue, so it is marked as edited."""
    generated = scenario_names(shown_scenarios(draft | {"scenarios": []}))
    draft = with_scenario_value(draft, row, path, value)
    if (name := draft["scenarios"][row].get("name")) not in generated:
        return draft
    edited = unused_name(f"{name}, edited", scenario_names(draft["scenarios"]))
    return with_scenario_value(draft, row, ("name",), edited)


def with_rate(draft: Draft, row: int, cell: tuple[int, ...], rate: Any) -> Draft:
    return with_truth_changed(draft, row, ("toxicity", *cell), rate)


def with_copy_of(draft: Draft, row: int) -> Draft:
    scenarios = shown_scenarios(draft)
    name = unused_name(f"Scenario {len(scenarios) + 1}", scenario_names(scenarios))
    return _with_scenarios(draft, [*scenarios, scenarios[row] | {"name": name}])


def without_scenarios(draft: Draft, rows: list[int]) -> Draft:
    kept = [each for row, each in enumerate(shown_scenarios(draft)) if row not in rows]
    if not kept:
        raise refusal("Keep at least one scenario to simulate.")
    return _with_scenarios(draft, kept)


def with_scenarios_pasted(
    draft: Draft, row: int | None, dose: int, block: Block
) -> tuple[Draft, str]:
    """Paste rates, each row after its name if it has one. Gives the draft and a notice.

    With no `row`, they replace all the scenarios.
    """
    scenarios = [] if row is None else shown_scenarios(draft)
    row, doses = row or 0, len(Outline(draft).labels)
    if len(block) > 1 and block[0][:1] == ["Scenario"]:
        block = block[1:]
    has_names = all(isinstance(read_percent(line[0]), str) for line in block)
    rates = rates_of([line[has_names:] for line in block])
    first = 0 if has_names else dose
    for position, (line, values) in enumerate(zip(block, rates.rows, strict=True), start=row):
        is_new = position >= len(scenarios)
        if first + len(values) > doses or (is_new and len(values) < doses):
            raise refusal(
                f"Pasted row {position - row + 1} has {counted(len(values), 'rate')}, which does "
                f"not fit the {doses} doses here. Copy a row a scenario, and a column a dose."
            )
        if is_new:
            scenarios.append({"toxicity": values})
        else:
            old = scenarios[position]["toxicity"]
            curve = [*old[:first], *values, *old[first + len(values) :]]
            edited = with_rate(draft | {"scenarios": scenarios}, position, (), curve)
            scenarios = edited["scenarios"]
        if has_names and line[0]:
            scenarios[position] = scenarios[position] | {"name": line[0]}
    return with_responses(_with_scenarios(draft, scenarios)), rates.notice


def _with_scenarios(draft: Draft, scenarios: list[dict[str, Any]]) -> Draft:
    if len(scenarios) > limits.MAX_SCENARIOS:
        raise refusal(f"The limit is {limits.MAX_SCENARIOS:,} scenarios. Remove some.")
    return draft | {"scenarios": scenarios}


def with_scenarios_added(draft: Draft, added: list[dict[str, Any]]) -> Draft:
    scenarios = shown_scenarios(draft)
    for each in added[: limits.MAX_SCENARIOS - len(scenarios)]:
        scenarios.append(each | {"name": unused_name(each["name"], scenario_names(scenarios))})
    return draft | {"scenarios": scenarios}


def subgroups_with_another(draft: Draft, scenario: dict[str, Any]) -> list[dict[str, Any]]:
    """The new one is the last level of the next characteristic in turn."""
    subgroups, covariates = scenario.get("subgroups", []), draft["covariates"]
    covariate = covariates[len(subgroups) % len(covariates)]
    return [*subgroups, {"when": {covariate["name"]: covariate["levels"][-1:]}}]


def redefined(subgroup: dict[str, Any], when: dict[str, list[str]]) -> dict[str, Any]:
    """A name that only spelt out the old levels goes with them."""
    is_spelt_out = subgroup.get("name") == when_in_words(subgroup["when"])
    kept = {key: each for key, each in subgroup.items() if key != "name" or not is_spelt_out}
    return kept | {"when": when}
