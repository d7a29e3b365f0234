"""A one-drug design run along a fixed path through a two-drug grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import listed
from engine.designs.contract.design import Design, Estimates
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.details import Detail
from engine.designs.core.orderings import rising_route
from engine.designs.core.outcomes import Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.study.doses import DoseGrid
from engine.study.lattice import Lattice
from engine.study.model import Agent
from engine.study.settings import DesignSettings
from engine.study.truth import Truth


@dataclass(frozen=True)
class _Steps(DoseGrid):
    """The path as the design sees it: one drug, whose amounts are the step numbers."""

    names: tuple[str, ...]

    def label(self, index: Any) -> str:
        return self.names[index]

    def in_a_sentence(self, index: Any) -> str:
        return self.names[index]


class AlongPath(Design[DesignSettings]):
    def __init__(self, method: type[Design[Any]], settings: DesignSettings, plan: Plan) -> None:
        grid = plan.grid
        if not method.runs_along_a_path():
            raise refusal(
                f"{method.about.title} is for one drug alone. Choose another design.", "method"
            )
        if getattr(settings, "borrow", None):
            raise refusal(
                "A design on a path cannot borrow from earlier trials. Turn this off.", "borrow"
            )
        if settings.path is None or len(settings.path) < 2:
            raise refusal(
                f"{method.about.title} is for one drug, so it needs a path: two or more "
                "combinations, from least to most toxic.",
                "path",
            )
        self.path = rising_route(settings.path, grid, "path")
        if not plan.start_is_stated:
            plan = replace(plan, start=int(self.path[0]))
        if plan.start not in self.path:
            raise refusal(
                f"The trial starts at {grid.named(plan.start)}. Put that on the path, or change "
                "the starting dose.",
                "path",
            )
        super().__init__(settings, plan)
        # Each table ends with an entry for NO_DOSE to index.
        self._dose_of = np.append(self.path, NO_DOSE)
        self._step_of = np.full(grid.size + 1, NO_DOSE)
        self._step_of[self.path] = np.arange(len(self.path))
        agent = Agent(doses=tuple(range(1, len(self.path) + 1)))
        steps = _Steps((agent,), tuple(map(grid.in_a_sentence, self.path)))
        self.inner = method(
            settings.model_copy(update={"sentinel_days": 0, "second_stage": None}),
            replace(plan, grid=steps, start=int(self._step_of[plan.start]), earlier=()),
        )
        self.about = method.about  # type: ignore[misc]
        self.start = int(self.path[self.inner.start])
        self.uses_pending, self.traits = self.inner.uses_pending, self.inner.traits
        self.ignores, self.judged_by = method.ignores, method.judged_by
        self.draws = self.inner.draws

    def _cohort_rules(self) -> None:
        """The design inside applies them, to its steps."""

    @property
    def most_patients(self) -> int:
        return self.inner.most_patients

    @property
    def largest_cohort(self) -> int:
        return self.inner.largest_cohort

    @property
    def effort(self) -> float:
        return self.inner.effort + 1

    @property
    def usable(self) -> Flags:
        return self._step_of[:-1] != NO_DOSE

    @property
    def needs_dlt_days(self) -> bool:
        return self.inner.needs_dlt_days

    @cached_property
    def order(self) -> Lattice:
        return self.plan.grid.lattice.along(self.path)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        return self.inner.size_at(self._in_steps(trials), self._step_of[dose])

    def is_alone(self, trials: Trials) -> Flags:
        return self.inner.is_alone(self._in_steps(trials))

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        return self.inner.falls_for_toxicity(self._in_steps(trials))

    def judged_curves(self, truth: Truth) -> Floats:
        return self.inner.judged_curves(truth)

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        return self.inner.correct_doses(toxicity, efficacy, within)

    def _in_steps(self, trials: Trials) -> Trials:
        return replace(
            trials,
            history=replace(
                trials.history, dose=self._step_of.astype(np.int8)[trials.history.dose]
            ),
            patients=trials.patients.take(self.path, axis=1),
            dlts=trials.dlts.take(self.path, axis=1),
            current=self._step_of[trials.current],
            single_agent=None,
        )

    def _on_grid(self, by_step: Any, elsewhere: Any) -> Any:
        by_dose = np.full((len(by_step), self.doses), elsewhere)
        by_dose[:, self.path] = by_step
        return by_dose

    def apply_rule(self, trials: Trials) -> Decisions:
        made = self.inner.without_net(self._in_steps(trials))
        closed = self._on_grid(made.closed, False)
        closed[made.stop == Stop.TOO_TOXIC] = True
        futile = None if made.futile is None else self._on_grid(made.futile, False)
        candidates = None if made.candidates is None else self._on_grid(made.candidates, False)
        return replace(
            made,
            next_dose=self._dose_of[made.next_dose],
            closed=closed,
            futile=futile,
            candidates=candidates,
        )

    def conclude(self, trials: Trials) -> Conclusions:
        reached = self.inner.conclude(self._in_steps(trials))
        return Conclusions(self._dose_of[reached.selected], self._on_grid(reached.toxicity, np.nan))

    def estimate(self, trials: Trials) -> Estimates:
        found = self.inner.estimate(self._in_steps(trials))
        per_dose = {key: self._on_grid(values, np.nan) for key, values in found.per_dose.items()}
        doses = {key: self._dose_of[steps] for key, steps in found.doses.items()}
        return Estimates(per_dose, doses, found.others)

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return self.inner.unconfirmed

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        return self.inner.sought_interval

    @property
    def sought_score(self) -> str:
        return self.inner.sought_score

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        return self.inner.outcomes_ahead(self._in_steps(trial))

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        steps = self._in_steps(trial)
        return self.inner.reason_without_net(steps, self.inner.without_net(steps))

    def wait_in_words(self, trial: Trials) -> str:
        return self.inner.wait_in_words(self._in_steps(trial))

    def rules_in_words(self) -> list[str]:
        route = (
            "The dose levels are these combinations, in order: "
            f"{listed(map(self.label, self.path), 'and then')}."
        )
        return [route, *self.inner.rules_with_cohorts()]

    def derived(self) -> dict[str, Any]:
        return self.inner.derived()

    def details(self) -> list[Detail]:
        steps = "The model takes each combination's step number on the path as its amount."
        return [*[steps] * self.inner.models_amounts(self.settings), *self.inner.details()]

    def opening_step(self) -> str:
        return self.inner.opening_step()

    def endings(self) -> dict[Stop, str]:
        return self.inner.endings()

    def limits_on_rises(self) -> list[str]:
        return self.inner.limits_on_rises()

    def choices(self) -> list[tuple[str, str]]:
        return self.inner.choices()

    def tuning(self) -> dict[str, list[Any]]:
        return self.inner.tuning()

    def remarks(self) -> list[str]:
        return self.inner.remarks()

    def cautions(self) -> list[Problem]:
        rises = self.plan.grid.lattice.at_or_above[self.path[:-1], self.path[1:]]
        assumed = [
            Problem(
                ("path", step + 1),
                f"The step to {self.label(self.path[step + 1])} lowers one drug while it raises "
                "the other. That this is more toxic is an assumption.",
            )
            for step in np.flatnonzero(~rises).tolist()
        ]
        return [*assumed, *self.inner.cautions()]


def usual_path(grid: DoseGrid, through: int = 0) -> Ints:
    """Single steps from the lowest combination to the highest, as near the diagonal as may be."""
    lattice, doses = grid.lattice, [0]
    lag = abs((lattice.row + 0.5) / lattice.rows - (lattice.column + 0.5) / lattice.columns)
    for goal in (through, grid.in_use[-1]):
        while doses[-1] != goal:
            ahead = lattice.above[doses[-1]] & (lattice.at_or_below[goal] | (goal != through))
            if not len(options := np.flatnonzero(ahead)):
                break
            # Beside a gap the nearest may be more than one level away.
            order = lag[options].round(9), lattice.distance[doses[-1], options]
            doses.append(int(options[np.lexsort(order)[0]]))
    return np.array(doses)
