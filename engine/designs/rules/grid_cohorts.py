"""The cohort rules where doses are only partly ordered. Any move but down is then a rise."""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, drawn
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at
from engine.designs.rules.cohorts import CohortRules
from engine.designs.rules.safety_net import highest_below
from engine.study.lattice import Lattice, within_reach
from engine.study.settings import DesignSettings


class GridCohortRules(CohortRules):
    """Its limits are masks, so the design itself picks the best dose that they leave."""

    def __init__(self, settings: DesignSettings, plan: Plan, order: Lattice) -> None:
        self._order = order
        super().__init__(settings, plan)

    def _within_increase(self) -> Flags:
        grid = self.plan.grid
        levels = zip(grid.agents, (grid.lattice.row, grid.lattice.column), strict=False)
        too_far = [self._is_too_far(np.array(agent.doses)[level]) for agent, level in levels]
        return ~np.logical_or.reduce(too_far) | self._order.at_or_below

    def barred(self, trials: Trials) -> Flags:
        current = trials.current
        is_early = self._has_too_few(trials)[:, None] & ~self._order.at_or_below[current]
        return (~self.reach[current] | is_early) & (current != NO_DOSE)[:, None]

    def _held_back(
        self, trials: Trials, decisions: Decisions, moves: Flags
    ) -> tuple[Ints, Flags, Flags]:
        """A start-up pays no heed to the masks, so its dose may need lowering."""
        current, dose, barred = trials.current, decisions.next_dose.copy(), self.barred(trials)
        # A design that would have settled on a barred dose has not settled.
        unsettles = (decisions.stop == Stop.SETTLED) & (dose >= 0) & at(barred, dose)
        decisions.stop[unsettles] = Stop.NOT_YET
        rows = np.flatnonzero(moves & at(barred, dose) | unsettles)
        allowed = ~(barred | decisions.closed)[rows]
        dose[rows] = highest_below(self._order, dose[rows], allowed, trials.patients[rows])
        dose[rows] = np.where(dose[rows] == NO_DOSE, current[rows], dose[rows])
        could_rise = moves & ~self._order.below[current, dose]
        is_limited = any_of(self._order.upper_neighbours & ~self.reach)[current]
        return dose, could_rise & is_limited, could_rise & self._has_too_few(trials)

    def _next_up(self, trials: Trials, is_open: Flags) -> tuple[Ints, Flags]:
        options = self._order.upper_neighbours[trials.current] & is_open
        return drawn(options, trials.uniform()), options

    def out_of_reach(self, start: int) -> tuple[int, int] | None:
        order = self._order
        found = within_reach(np.arange(len(self.sizes)) == start, order.neighbours & self.reach)
        steps = np.argwhere(order.upper_neighbours & found[:, None] & ~found).tolist()
        return (steps[0][0], steps[0][1]) if steps else None
