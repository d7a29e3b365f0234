"""What the rules share that adjust a method's cohorts."""

from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags
from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.lowering import highest_below
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Rule, RuleSettingsT
from engine.designs.core.trials import Trials, at


class CohortRule(Rule[RuleSettingsT]):
    """A rule for methods that leave the size of their cohorts and of the trial to the study."""

    ladder_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that need one drug's levels in a single order."""

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        if issubclass(method, FillsOwnCohorts | DosesBySubgroup):
            return ()
        on_ladder = order is DoseOrder.LADDER
        return tuple(key for key in cls.keys if on_ladder or key not in cls.ladder_keys)

    @property
    def is_partly_ordered(self) -> bool:
        return self.plan.dose_order is DoseOrder.PARTIAL

    def moves(self, trials: Trials, decisions: Decisions) -> Flags:
        """The trials that go on from a cohort to a dose that the method chose."""
        goes_on = (decisions.stop == Stop.NOT_YET) & (decisions.next_dose >= 0)
        return goes_on & (trials.current != NO_DOSE) & ~decisions.acted_by("titration")

    def hold_on_grid(self, trials: Trials, decisions: Decisions, barred: Flags) -> Flags:
        """Lower a barred dose among partly ordered ones. Gives the trials that did not go down.

        The method has chosen around the barred doses, unless it is still in a start-up.
        """
        order, current, dose = self.method.order, trials.current, decisions.next_dose.copy()
        moves, is_barred = self.moves(trials, decisions), (dose >= 0) & at(barred, dose)
        # A method that would have settled on a barred dose has not settled.
        unsettles = is_barred & (decisions.stop == Stop.SETTLED)
        decisions.stop[unsettles] = Stop.NOT_YET
        if len(rows := np.flatnonzero(moves & is_barred | unsettles)):
            allowed = ~(barred | decisions.closed)[rows]
            lowered = highest_below(order, dose[rows], allowed, trials.patients[rows])
            dose[rows] = np.where(lowered == NO_DOSE, current[rows], lowered)
            decisions.give(dose != decisions.next_dose, dose)
        return moves & ~order.below[current, dose]
