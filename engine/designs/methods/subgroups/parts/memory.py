"""What a trial keeps from one decision to the next, and its particles."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.common.arrays import NO_DOSE, Floats, Ints
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.posterior.particles import Cloud, Sample, Swarm, posteriors
from engine.posterior.spike_and_slab import Outcomes, SpikeAndSlab
from engine.study.indicators import OpenLevels

_LIVE = Swarm(32_768, 6, 0.5)
_PARTICLES_AT_ONCE = 40_000
"""More would not stay in the processor's cache."""


@dataclass
class Memory:
    """What one trial has worked out so far. It can be rebuilt from the rows, but slowly."""

    labels: Floats
    seed: int
    open_levels: OpenLevels
    cloud: Cloud | None = None
    selected: tuple[int, ...] = ()
    reviewed: int = 0
    """Patients at the last change of `selected`."""
    top_safe: int = NO_DOSE
    earlier: tuple[OpenLevels, ...] = ()
    is_futile: bool = False


def labels_of(memories: Sequence[Memory]) -> Floats:
    return np.array([each.labels for each in memories])


class Learner:
    """Keeps the particles of a design's trials in step with their outcomes."""

    def __init__(
        self,
        plan: Plan,
        swarm: Swarm,
        model_for: Callable[[OpenLevels], SpikeAndSlab],
        outcomes_of: Callable[[Trials, Ints, list[Memory]], Outcomes],
    ) -> None:
        finer = replace(swarm, particles=swarm.particles * max(plan.fineness, 1))
        self._swarm = _LIVE if plan.is_live else finer
        self._model_for, self._outcomes_of = model_for, outcomes_of

    def samples(self, trials: Trials, rows: Ints) -> Iterator[tuple[Ints, list[Memory], Sample]]:
        """A few trials at a time, all open to the same patients. Each must have its memory."""
        kept, groups = trials.memories().tolist(), defaultdict(list)
        # Trials that last selected the same indicators will mostly do so again, and share work.
        for row in sorted(rows.tolist(), key=lambda row: kept[row].selected):
            groups[kept[row].open_levels].append(row)
        size = max(_PARTICLES_AT_ONCE // self._swarm.particles, 1)
        for open_levels, group in groups.items():
            for first in range(0, len(group), size):
                these = np.array(group[first : first + size])
                memories = [kept[row] for row in these.tolist()]
                for each in memories:
                    if each.cloud is None:
                        each.cloud = Cloud(self._model_for(open_levels), self._swarm, each.seed)
                clouds = [each.cloud for each in memories]
                yield (
                    these,
                    memories,
                    posteriors(clouds, self._outcomes_of(trials, these, memories)),
                )
