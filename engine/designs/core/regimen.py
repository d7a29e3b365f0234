"""Doses that depend on the patient."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Floats, Ints, Objects
from engine.designs.core.draws import drawn, first_of, only
from engine.study.indicators import OpenLevels, Strata


@dataclass(frozen=True)
class Regimen:
    strata: Strata
    chances: Floats
    """The chance of each dose, as [pattern, dose]. A row of zeros gives that pattern no dose."""
    open_levels: OpenLevels
    earlier: tuple[OpenLevels, ...] = ()
    """The levels that each futility check so far left open."""
    only_responders: bool = False
    """Whether only those who can benefit are enrolled, as by a comparator that is told who can."""

    @cached_property
    def covariates(self) -> tuple[int, ...]:
        """The covariates that must be known of a patient."""
        closed = (at for at, each in enumerate(self.open_levels) if not all(each))
        return tuple(sorted({*self.strata.covariates, *closed}))

    @cached_property
    def patterns(self) -> list[int]:
        """The patterns that an open level leads to."""
        strata = self.strata
        if all(map(all, self.open_levels)):
            return list(range(strata.size))
        levels = (strata.levels_of(pattern, self.open_levels) for pattern in range(strata.size))
        return [pattern for pattern, each in enumerate(levels) if all(map(np.any, each.values()))]

    @cached_property
    def common(self) -> Floats | None:
        """The chances, if they are the same for everyone who may enrol."""
        chances = self.chances[self.patterns]
        return chances[0] if (chances == chances[0]).all() else None

    @property
    def doses(self) -> Flags:
        """The doses that anyone who may enrol could get."""
        return self.chances[self.patterns].sum(axis=0) > 0

    def chances_for(self, levels: Ints) -> Floats:
        """Each patient's chance of each dose, from their levels as [patient, covariate]."""
        return (
            self.chances[self.strata.pattern_of(levels)] * admits(self.open_levels, levels)[:, None]
        )

    def chances_of(self, strata: Strata, pattern: int) -> Floats:
        """The chances for a pattern of other strata, or 0 if its patients are not dosed alike."""
        if strata is self.strata:
            return self.chances[pattern]
        both = strata.with_also(self.strata).examples
        chances = self.chances[self.strata.pattern_of(both[strata.pattern_of(both) == pattern])]
        return chances[0] * (chances == chances[0]).all()


def alike(regimens: Objects) -> Iterator[tuple[Ints, Regimen, Floats]]:
    """The trials whose regimens differ only in their chances, one of those, and all the chances."""
    groups = defaultdict(list)
    for row, each in enumerate(regimens.tolist()):
        if each is not None:
            groups[each.strata, each.open_levels, each.only_responders].append(row)
    for rows in groups.values():
        yield np.array(rows), regimens[rows[0]], np.array([regimens[row].chances for row in rows])


def shared_doses(regimens: Objects, uniforms: Floats) -> Iterator[tuple[Ints, Ints, Flags]]:
    """Some trials, the dose that each gives to everyone or else `BY_PATIENT`, and all its doses."""
    for rows, example, chances in alike(regimens):
        chances = chances[:, example.patterns]
        is_common = (chances == chances[:, :1]).all(axis=(1, 2))
        doses = np.where(is_common, drawn(chances[:, 0], uniforms[rows]), BY_PATIENT)
        yield rows, doses, chances.sum(axis=1) > 0


def lower_of(first: Regimen, second: Regimen) -> Regimen:
    """Each patient gets the lower of two regimens' doses. Neither may draw lots."""
    strata = first.strata.with_also(second.strata)
    doses = [
        first_of(each.chances[each.strata.pattern_of(strata.examples)] > 0)
        for each in (first, second)
    ]
    chances = only(np.minimum(*doses), first.chances.shape[1]).astype(float)
    return replace(first, strata=strata, chances=chances)


def admits(open_levels: OpenLevels, levels: Ints) -> Flags:
    admitted = np.ones(levels.shape[:-1], bool)
    for at, each in enumerate(open_levels):
        if not all(each):
            admitted &= np.array(each)[levels[..., at]]
    return admitted


def dose_by_lot(chances: Floats, uniform: float) -> int:
    running = chances.cumsum()
    return int((running <= uniform * running[-1]).sum()) if running[-1] else NO_DOSE
