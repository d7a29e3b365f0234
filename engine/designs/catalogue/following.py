"""How each list and level of a study follows when doses, or the steps of a path, come and go."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product, starmap, zip_longest
from typing import Any

from engine.designs.catalogue import registry
from engine.study.declared import Kind
from engine.study.draft import ABSENT, Draft, is_number, tidy_rate, with_value
from engine.study.model import GRADE_CURVES

Changes = dict[str, Callable[[Any], Any]]
Fill = Callable[[Any, Any], Any]
"""The value at a new level, from those below and above it. Either may be `None`."""
_LEVELS_OF_PARTS = ("from_level", "highest_level")


def changed(data: dict[str, Any], changes: Changes) -> dict[str, Any]:
    given = {key: change for key, change in changes.items() if data.get(key) is not None}
    return data | {key: change(data[key]) for key, change in given.items()}


def by_kind(design: dict[str, Any], follow: dict[Kind, Callable[[Any], Any]]) -> Changes:
    declared = registry.method(design["method"]).Settings.declared()
    return {key: follow[each.kind] for key, each in declared.items() if each.kind in follow}


def with_levels(part: Any, follow: Callable[[Any], Any]) -> Any:
    """A design's own rules, with each dose that they name by its level at its new one."""
    if isinstance(part, list):
        return [with_levels(each, follow) for each in part]
    if not isinstance(part, dict):
        return part
    return {
        key: follow(each)
        if key == "at" and not isinstance(each, str)
        else with_levels(each, follow)
        for key, each in part.items()
    }


def rate_between(lower: Any, upper: Any) -> Any:
    """Halfway, or past an end by half as much again in odds."""
    known = [each for each in (lower, upper) if each is not None]
    if not known or not all(is_number(each) and 0 <= each <= 1 for each in known):
        return ""
    if len(known) == 2:
        return tidy_rate(sum(known) / 2)
    rate, odds = known[0], 1.5 if upper is None else 1 / 1.5
    return tidy_rate(odds * rate / (1 + (odds - 1) * rate))


def nearest(lower: Any, upper: Any) -> Any:
    return upper if lower is None else lower


@dataclass(frozen=True)
class Relevelling:
    sources: Sequence[int | None]
    """Each new level's old position, or `None` if it is added."""

    def curve(self, values: list[Any], fill: Fill = rate_between) -> list[Any]:
        held = {
            at: values[each]
            for at, each in enumerate(self.sources)
            if each is not None and each < len(values)
        }
        places, first = range(len(self.sources)), min(held, default=0)
        # From the first that is held, outwards, so that each new value has a neighbour.
        for at in (*places[first:], *reversed(places[:first])):
            if at not in held:
                upper = next((held[each] for each in places[at:] if each in held), None)
                held[at] = fill(held.get(at - 1), upper)
        return [held[at] for at in places]

    def level(self, old: Any) -> Any:
        if not is_number(old):
            return old
        # A removed level gives way to the one below it, which is the safer.
        kept = enumerate(self.sources, start=1)
        return max((at for at, each in kept if each is not None and each < old), default=1)

    def levels(self, old: list[Any]) -> list[Any]:
        return [self.level(each) for each in old]

    def ordering(self, old: list[Any]) -> list[Any]:
        """A new level comes after all that are listed before it on the Doses page."""
        route = self.levels(
            [each for each in old if not is_number(each) or each - 1 in self.sources]
        )
        for level in (at for at, each in enumerate(self.sources, start=1) if each is None):
            lower = [
                at for at, each in enumerate(route, start=1) if is_number(each) and each < level
            ]
            route.insert(max(lower, default=0), level)
        return route

    def design(self, entry: dict[str, Any], *, spares_start: bool = False) -> dict[str, Any]:
        follow: dict[Kind, Callable[[Any], Any]] = {
            Kind.CURVE: self.curve,
            Kind.CURVES: lambda curves: [self.curve(each) for each in curves],
            Kind.GUESSES: lambda guesses: self.curve(guesses, lambda *_: None),
            Kind.LEVEL: self.level,
            Kind.NUMBER_BY_DOSE: lambda sizes: self.curve(sizes, nearest),
            Kind.ONE_OR_EACH: lambda sizes: (
                self.curve(sizes, nearest) if isinstance(sizes, list) else sizes
            ),
            Kind.RATE_BY_DOSE: lambda limits: self.curve(limits, nearest)[:-1],
            Kind.PART: lambda part: changed(part, dict.fromkeys(_LEVELS_OF_PARTS, self.level)),
            Kind.LEVELS: self.levels,
            Kind.SOME_LEVELS: lambda old: self.levels([at for at in old if at - 1 in self.sources]),
            Kind.RULES: partial(with_levels, follow=self.level),
            Kind.PAIRS: self.levels,
            Kind.ORDERINGS: lambda orderings: [self.ordering(each) for each in orderings],
            Kind.RATES: self.curve,
        }
        changes = by_kind(entry, follow)
        return changed(
            entry,
            {key: each for key, each in changes.items() if key != "start" or not spares_start},
        )

    def study(self, draft: Draft) -> Draft:
        return with_followers(draft, self.level, self.curve, self.design)


@dataclass(frozen=True)
class Regridding:
    """A relevelling of one drug of two. `shape` is the grid's, afterwards."""

    drug: int
    levels: Relevelling
    shape: tuple[int, ...]

    def surface(self, rows: Any, fill: Fill = rate_between) -> Any:
        if not isinstance(rows, list):
            return rows
        if self.drug == 1:
            return [self.levels.curve(row, fill) for row in rows]
        return self.levels.curve(
            rows, lambda lower, upper: list(starmap(fill, zip_longest(lower or (), upper or ())))
        )

    def pair(self, old: Any) -> Any:
        if not _is_pair(old):
            return old
        return [self.levels.level(part) if at == self.drug else part for at, part in enumerate(old)]

    def _surviving(self, route: list[Any]) -> list[int]:
        kept = self.levels.sources
        return [
            at for at, each in enumerate(route) if not _is_pair(each) or each[self.drug] - 1 in kept
        ]

    def route(self, old: list[Any]) -> list[Any]:
        return [self.pair(old[at]) for at in self._surviving(old)]

    def ordering(self, old: list[Any]) -> list[Any]:
        pairs = map(list, product(*(range(1, count + 1) for count in self.shape)))
        new = [each for each in pairs if self.levels.sources[each[self.drug] - 1] is None]
        return with_combinations(self.route(old), new)

    def design(self, entry: dict[str, Any], in_use: int) -> dict[str, Any]:
        if path := entry.get("path"):
            steps = self._surviving(path)
            entry = Relevelling(steps).design(entry, spares_start=True)
        follow: dict[Kind, Callable[[Any], Any]] = {
            Kind.PATH: self.route,
            Kind.RULES: partial(with_levels, follow=self.pair),
            Kind.PAIRS: lambda pairs: [self.pair(each) for each in pairs],
            Kind.ORDERINGS: lambda orderings: [self.ordering(each) for each in orderings],
            Kind.RATES: Relevelling(range(in_use)).curve,
            Kind.RATE_GRID: self.surface,
            Kind.NUMBER_GRID: lambda rows: self.surface(rows, nearest),
            Kind.CURVE_OF_EACH_DRUG: lambda curves: [
                self.levels.curve(each) if at == self.drug else each
                for at, each in enumerate(curves)
            ],
        }
        return changed(entry, by_kind(entry, follow) | {"start": self.pair})

    def study(self, draft: Draft) -> Draft:
        draft = with_value(
            draft, ("unavailable",), self.route(draft.get("unavailable", [])) or ABSENT
        )
        in_use = self.shape[0] * self.shape[1] - len(draft.get("unavailable", ()))
        return with_followers(draft, self.pair, self.surface, partial(self.design, in_use=in_use))


def followed(draft: Draft, sources: Sequence[Sequence[int | None]]) -> Draft:
    """A study whose drugs have their new doses already, with all else brought into line.

    `sources` has, for each drug, each dose's position before, or `None` if it is new.
    """
    if len(sources) == 1:
        return Relevelling(sources[0]).study(draft)
    shape = tuple(map(len, sources))
    for drug, own in enumerate(sources):
        draft = Regridding(drug, Relevelling(own), shape).study(draft)
    return draft


def with_combinations(ordering: list[Any], added: list[list[int]]) -> list[Any]:
    """Each goes before the first that is above it."""
    route = list(ordering)
    for pair in added:
        above = (
            at
            for at, each in enumerate(route)
            if _is_pair(each) and each[0] >= pair[0] and each[1] >= pair[1]
        )
        route.insert(next(above, len(route)), pair)
    return route


def _is_pair(level: Any) -> bool:
    return isinstance(level, list) and len(level) == 2 and all(map(is_number, level))


def with_followers(
    draft: Draft,
    level: Callable[[Any], Any],
    rates: Callable[..., Any],
    design: Callable[[Any], Any],
) -> Draft:
    def scenarios(entries: list[Any]) -> list[Any]:
        changes: Changes = dict.fromkeys(("toxicity", "efficacy", *GRADE_CURVES), rates)
        changes |= dict.fromkeys(("auc", "step_up_toxicity"), lambda each: rates(each, nearest))
        changes |= {"subgroups": scenarios}
        changes |= {"cohort_efficacy": lambda curves: list(map(rates, curves))}
        return [changed(entry, changes) for entry in entries]

    designs = [design(entry) for entry in draft["designs"]]
    return changed(draft, {"start": level, "scenarios": scenarios}) | {"designs": designs}


_OWN_RATES = (
    Kind.GUESSES,
    Kind.CURVE,
    Kind.CURVES,
    Kind.RATES,
    Kind.RATE_GRID,
    Kind.CURVE_OF_EACH_DRUG,
)


def has_own_curves(draft: Draft) -> bool:
    """Whether any rate at a dose is the user's, and so will not be worked out afresh."""
    return bool(draft.get("scenarios")) or any(
        setting.kind in _OWN_RATES and entry.get(key)
        for entry in draft["designs"]
        for key, setting in registry.method(entry["method"]).Settings.declared().items()
    )
