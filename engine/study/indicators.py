"""Patients' characteristics as a model sees them: one indicator for each level after the first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.wording import listed
from engine.study.model import Covariate

OpenLevels = tuple[tuple[bool, ...], ...]
"""Which levels of each covariate may still enrol."""


class Indicators:
    def __init__(self, covariates: Sequence[Covariate]) -> None:
        self.covariates = tuple(covariates)
        pairs = [
            (at, level)
            for at, each in enumerate(covariates)
            for level in range(1, len(each.levels))
        ]
        self.covariate, self.level = np.array(pairs, np.intp).reshape(-1, 2).T
        self.names = [
            f"{covariates[at].name}: {covariates[at].levels[level]}" for at, level in pairs
        ]
        self.all_open: OpenLevels = tuple((True,) * len(each.levels) for each in covariates)
        self._strata: dict[tuple[int, ...], Strata] = {}

    def __len__(self) -> int:
        return len(self.names)

    def of(self, levels: Ints) -> Flags:
        """The indicators as [..., indicator], from levels as [..., covariate]."""
        return levels[..., self.covariate] == self.level

    def signs(self, effect: str) -> Ints:
        """1 where "toxicity_effect" or "efficacy_effect" is higher, -1 where lower, else 0."""
        sign = {"higher": 1, "lower": -1, "unknown": 0}
        return np.array(
            [sign[getattr(self.covariates[at], effect)] for at in self.covariate], np.intp
        )

    def strata(self, selected: Sequence[int] = ()) -> "Strata":
        if (key := tuple(sorted(selected))) not in self._strata:
            self._strata[key] = Strata(self, key)
        return self._strata[key]

    def named(self, levels: Mapping[int, Any]) -> dict[str, list[str]]:
        """A subgroup's `when`, from a mask of levels for each of some covariates."""
        return {
            self.covariates[at].name: np.array(self.covariates[at].levels)[
                np.array(chosen)
            ].tolist()
            for at, chosen in levels.items()
        }


class Strata:
    """The patterns of patient that some selected indicators tell apart."""

    def __init__(self, indicators: Indicators, selected: tuple[int, ...]) -> None:
        self.selected, self._all = selected, indicators
        self._groups: dict[int, Ints] = {}
        for each in selected:
            at = int(indicators.covariate[each])
            group = self._groups.setdefault(at, np.zeros(len(indicators.all_open[at]), np.intp))
            group[indicators.level[each]] = group.max() + 1
        self.covariates = tuple(self._groups)
        shape = [int(group.max()) + 1 for group in self._groups.values()]
        self._sizes = dict(zip(self.covariates, shape, strict=True))
        self.size = int(np.prod(shape))
        self._patterns = dict(
            zip(self.covariates, np.indices(shape).reshape(len(shape), self.size), strict=True)
        )
        self.indicators: Floats = np.zeros((self.size, len(indicators)), np.float32)
        """The indicators as [pattern, indicator]. Those that are not selected are 0."""
        for each in selected:
            at = int(indicators.covariate[each])
            self.indicators[:, each] = (
                self._patterns[at] == self._groups[at][indicators.level[each]]
            )

    def with_also(self, other: "Strata") -> "Strata":
        return self._all.strata([*{*self.selected, *other.selected}])

    @property
    def examples(self) -> Ints:
        """A patient of each pattern, as [pattern, covariate]."""
        levels = np.zeros((self.size, len(self._all.covariates)), np.intp)
        for at, group in self._groups.items():
            levels[:, at] = (group == self._patterns[at][:, None]).argmax(axis=1)
        return levels

    def pattern_of(self, levels: Ints) -> Ints:
        """Each patient's pattern, from their levels as [..., covariate]."""
        pattern = np.zeros(levels.shape[:-1], np.intp)
        for at, group in self._groups.items():
            pattern = pattern * self._sizes[at] + group[levels[..., at]]
        return pattern

    def levels_of(self, pattern: int, open_levels: OpenLevels) -> dict[int, Flags]:
        """The open levels that make up a pattern, of each covariate that matters to it."""
        levels = {at: np.array(each) for at, each in enumerate(open_levels) if not all(each)}
        for at, group in self._groups.items():
            levels[at] = (group == self._patterns[at][pattern]) & open_levels[at]
        return dict(sorted(levels.items()))


def when_in_words(when: Mapping[str, Sequence[str]]) -> str:
    """
    >>> when_in_words({"Gene": ["ALK", "ROS1"], "Sex": ["Male"]})
    'Gene: ALK or ROS1; Sex: Male'
    """
    return (
        "; ".join(f"{name}: {listed(levels, 'or')}" for name, levels in when.items()) or "Everyone"
    )
