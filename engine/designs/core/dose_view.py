"""The doses that a design's method and rules work on: all of the study's, or some in an order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import listed
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.orderings import rising_route
from engine.designs.core.plan import Plan
from engine.designs.core.rule import RuleText
from engine.designs.core.trials import History, Trials
from engine.study.doses import DoseGrid
from engine.study.lattice import Lattice
from engine.study.model import Agent

_BY_DOSE = ("closed", "candidates", "futile")


class DoseView:
    """All of the study's doses, as they are. `Path` is the view that leaves some out."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.usable = plan, plan.grid.available
        """The plan for the method, and the study's doses that it can give."""

    def order(self, own: Lattice) -> Lattice:
        """The order of the study's doses, from that of the method's own."""
        return own

    def narrow(self, trials: Trials) -> Trials:
        return trials

    def narrow_doses(self, doses: Any) -> Any:
        return doses

    def narrow_table(self, by_dose: Any) -> Any:
        return by_dose

    def widen_doses(self, doses: Any) -> Any:
        return doses

    def widen_table(self, by_own_dose: Any, elsewhere: Any) -> Any:
        return by_own_dose

    def narrow_decisions(self, decisions: Decisions) -> Decisions:
        return decisions

    def widen(self, decisions: Decisions) -> Decisions:
        return decisions

    def describe(self) -> RuleText:
        return RuleText()


@dataclass(frozen=True)
class _Steps(DoseGrid):
    """A path as its method sees it: one drug, whose amounts are the step numbers."""

    whole: DoseGrid
    path: tuple[int, ...]

    @cached_property
    def lattice(self) -> Lattice:
        lattice = Lattice(self.shape, removed=self.removed)
        lattice.above_single_agents = self.whole.lattice.above_single_agents[:, self.path]
        return lattice

    def label(self, index: Any) -> str:
        return self.in_a_sentence(index)

    def in_a_sentence(self, index: Any) -> str:
        return self.whole.in_a_sentence(self.path[index])

    def group_in_a_sentence(self, group: int) -> str:
        if group < self.size:
            return self.in_a_sentence(group)
        return self.whole.group_in_a_sentence(group - self.size + self.whole.size)


class Path(DoseView):
    """A fixed route through two drugs' combinations, which a one-drug method takes as its doses."""

    def __init__(self, plan: Plan, levels: tuple[Any, ...]) -> None:
        grid = self._grid = plan.grid
        self._path = rising_route(levels, grid, "path")
        if not plan.start_is_stated:
            plan = replace(plan, start=int(self._path[0]))
        if plan.start not in self._path:
            raise refusal(
                f"The trial starts at {grid.named(plan.start)}. Put that on the path, or change "
                "the starting dose.",
                "path",
            )
        # Each table ends with an entry for NO_DOSE to index.
        self._dose_of = np.append(self._path, NO_DOSE)
        self._step_of = np.full(grid.size + 1, NO_DOSE)
        self._step_of[self._path] = np.arange(len(self._path))
        # A step that an amendment has added must not renumber the others.
        places = plan.first_prior.places[0] if plan.first_prior else np.arange(len(self._path))
        agent = Agent(doses=tuple(np.where(places < 0, 2.0**places, places + 1).tolist()))
        removed = tuple(np.flatnonzero(grid.lattice.removed[self._path]).tolist())
        steps = _Steps((agent,), grid, tuple(self._path), removed=removed)
        start = int(self._step_of[plan.start])
        self.plan = replace(plan, grid=steps, start=start, earlier=(), whole=plan, route=steps.path)
        self.usable = self._step_of[:-1] != NO_DOSE

    def order(self, own: Lattice) -> Lattice:
        return self._grid.lattice.along(self._path)

    def narrow(self, trials: Trials) -> Trials:
        def narrowed(history: History) -> History:
            return replace(history, dose=self._step_of.astype(np.int8)[history.dose])

        return replace(
            trials,
            history=narrowed(trials.history),
            uncounted=trials.uncounted and narrowed(trials.uncounted),
            patients=self.narrow_table(trials.patients),
            dlts=self.narrow_table(trials.dlts),
            current=self._step_of[trials.current],
        )

    def narrow_doses(self, doses: Any) -> Any:
        return self._step_of[doses]

    def narrow_table(self, by_dose: Any) -> Any:
        return None if by_dose is None else by_dose.take(self._path, axis=1)

    def widen_doses(self, doses: Any) -> Any:
        return self._dose_of[doses]

    def widen_table(self, by_own_dose: Any, elsewhere: Any) -> Any:
        if by_own_dose is None:
            return None
        by_dose = np.full((len(by_own_dose), self._grid.size), elsewhere)
        by_dose[:, self._path] = by_own_dose
        return by_dose

    def narrow_decisions(self, decisions: Decisions) -> Decisions:
        tables = {key: self.narrow_table(getattr(decisions, key)) for key in _BY_DOSE}
        return replace(decisions, next_dose=self._step_of[decisions.next_dose], **tables)

    def widen(self, decisions: Decisions) -> Decisions:
        tables = {key: self.widen_table(getattr(decisions, key), False) for key in _BY_DOSE}
        tables["closed"][decisions.stop == Stop.TOO_TOXIC] = True
        return replace(decisions, next_dose=self._dose_of[decisions.next_dose], **tables)

    def describe(self) -> RuleText:
        path, label = self._path, self._grid.in_a_sentence
        rises = self._grid.lattice.at_or_above[path[:-1], path[1:]]
        assumed = [
            Problem(
                ("path", step + 1),
                f"The step to {label(path[step + 1])} lowers one drug while it raises the other. "
                "That this is more toxic is an assumption.",
            )
            for step in np.flatnonzero(~rises).tolist()
        ]
        route = listed(map(label, path), "and then")
        return RuleText(
            [f"The dose levels are these combinations, in order: {route}."], cautions=assumed
        )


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
