"""The study as one design sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from engine.common.arrays import Ints
from engine.common.problems import refusal
from engine.designs.core.arm_place import ArmPlace
from engine.designs.core.first_prior import FirstPrior
from engine.designs.core.steps import Steps
from engine.study.doses import DoseGrid
from engine.study.earlier import Earlier
from engine.study.model import Covariate, Timing


class DoseOrder(Enum):
    """What is known of the order of a design's doses."""

    LADDER = auto()
    """One drug's levels, in a single order."""
    PATH = auto()
    """Some of two drugs' combinations, in an order that the user has chosen."""
    PARTIAL = auto()
    """Two drugs' combinations, or one drug's levels whose order is in doubt."""


@dataclass(frozen=True)
class Plan:
    """A design's own target, size and start take the place of the study's."""

    name: str
    grid: DoseGrid
    target: float
    max_patients: int
    cohort_size: int
    start: int
    start_is_stated: bool
    timing: Timing
    dose_order: DoseOrder = DoseOrder.LADDER
    cohort_sizes: tuple[int, ...] | None = None
    """The cohort size at each dose, where it is not `cohort_size` throughout."""
    whole: "Plan | None" = None
    """The plan on all the study's doses, if this one is on a view of them."""
    covariates: tuple[Covariate, ...] = ()
    fineness: int = 1
    """A factor on the points of sampled posteriors. 0 asks for a rough answer."""
    is_live: bool = False
    """A real trial is being advised, so sampled posteriors are worked to their finest."""
    earlier: tuple[Earlier, ...] = ()
    """The earlier data for each drug, if the study has any earlier trial."""
    stated_curves: frozenset[str] = frozenset()
    """The curves of grades and exposure that every scenario states. They bear only on cautions."""
    has_made_exposures: bool = False
    """Whether the scenarios are generated, with exposure in proportion to the dose."""
    optional: tuple[int, ...] = ()
    """The doses that are passed over until the first DLT."""
    rises_from_highest: bool = False
    as_run: bool = False
    """Whether simulated trials leave a cohort early where the advice would."""
    draws_responses: bool = True
    """Whether every scenario has response rates."""
    draws_step_up_dlts: bool = True
    route: tuple[int, ...] = ()
    """The study's index of each dose, if this plan is on a view of them."""
    is_amended: bool = False
    first_prior: FirstPrior | None = None
    """The prior that an amended trial keeps, if the protocol in force has not stated a new one."""
    arm: ArmPlace | None = None
    """Set if the doses are those of one arm of a study."""

    @property
    def first_grid(self) -> DoseGrid:
        """The doses from which the prior is worked out."""
        return self.first_prior.grid if self.first_prior else self.grid

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.grid.size, self.optional, self.rises_from_highest, self.grid.removed)

    @cached_property
    def sizes(self) -> Ints:
        """The usual cohort size at each dose."""
        return np.array(self.cohort_sizes or [self.cohort_size] * self.grid.size)

    def dose_at(self, level: int | Sequence[int], *path: str | int) -> int:
        """The plan's own index for one of the study's levels, which it states at `path`."""
        dose = (self.whole or self).grid.index(level, *path)
        if self.route and dose not in self.route:
            raise refusal("This combination is off the design's path. Choose one on it.", *path)
        return self.route.index(dose) if self.route else dose

    def check_level(self, level: int | None, *path: str) -> None:
        """Refuse a level that the study states at `path`, unless it is one of the doses."""
        if level is not None:
            self.grid.index(level, *path)
