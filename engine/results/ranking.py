"""Compares the designs that share a goal: the answer in one sentence, and then its price."""

import math
from collections.abc import Sequence

from engine.common.wording import counted, listed
from engine.results.figures import BY_KEY
from engine.results.summaries import Summary, in_100, summary_of
from engine.results.whole_trial import Group
from engine.simulation.measures import Estimate
from engine.simulation.snapshot import EqualSize

ACCURACY_THAT_MATTERS = 0.03
"""The least gain in accuracy that matters, as a share of trials."""
SIZE_THAT_MATTERS = 0.15
"""The least difference in size that matters, as a share of the smaller trial."""
_PEOPLE_THAT_MATTER = 0.3
_MOST_NAMED = 4


def is_real(lead: Estimate, least: float) -> bool:
    """Large enough to matter, and past two standard errors, so that it is not luck."""
    return lead.value >= least - 1e-9 and lead.value > 2 * lead.error


def is_ahead(accuracy: float, other: float) -> bool:
    return accuracy - other >= ACCURACY_THAT_MATTERS - 1e-9


def is_larger(size: float, other: float) -> bool:
    return size > (1 + SIZE_THAT_MATTERS) * other


def by_design(figures: Sequence[tuple[str, str]]) -> str:
    """A list in words, from each design's name and figure, in order of size.

    >>> by_design([("BOIN", "61.0%"), ("CRM", "59.2%")])
    '61.0% with BOIN and 59.2% with CRM'
    """
    parts = [f"{figure} with {name}" for name, figure in figures]
    return listed(parts) if len(parts) <= _MOST_NAMED else f"from {parts[0]} to {parts[-1]}"


def _about_as_many(count: float, other: float) -> bool:
    return abs(count - other) < 1 or round(count) == round(other)


def more_or_fewer(count: float, other: float, noun: str) -> str:
    """The difference of the rounded figures, which a reader can check against the cards.

    >>> more_or_fewer(24.4, 12.6, "patient"), more_or_fewer(8, 9.2, "month")
    ('11 more patients', '1 fewer month')
    """
    if _about_as_many(count, other):
        return f"about as many {noun}s"
    gap = round(count) - round(other)
    return counted(abs(gap), f"{'more' if gap > 0 else 'fewer'} {noun}")


def _harms_more(own: Summary, other: Summary) -> bool:
    return own.overdosed - other.overdosed >= _PEOPLE_THAT_MATTER


def _overdosed_against(own: Summary, other: Summary) -> str:
    gap = round(own.overdosed, 1) - round(other.overdosed, 1)
    if not (_harms_more(own, other) or _harms_more(other, own)):
        return "about as many"
    return f"{abs(gap):.1f} {'more' if gap > 0 else 'fewer'}"


def price_against(own: Summary, other: Summary) -> str:
    takes = more_or_fewer(own.patients, other.patients, "patient")
    if own.months is not None and other.months is not None:
        pairs = (own.patients, other.patients), (own.months, other.months)
        is_level = all(_about_as_many(*each) for each in pairs)
        takes += f" and {'months' if is_level else more_or_fewer(*pairs[1], 'month')}"
    return (
        f"Against {other.name}, {own.name} takes {takes}, and gives "
        f"{_overdosed_against(own, other)} patients too high a dose."
    )


class Ranking:
    """Every figure in its sentences is that of a design's `Summary`."""

    def __init__(self, group: Group, summaries: Sequence[Summary]) -> None:
        self.group, self._snapshot = group, group.comparison.snapshot
        self.order = sorted(summaries, key=lambda each: -each.right)
        self.leader, *others = self.order
        self.behind = [each for each in others if is_ahead(self.leader.right, each.right)]
        smaller = [each for each in others if is_larger(self.leader.patients, each.patients)]
        cheapest = sorted(smaller, key=lambda each: each.patients)
        self._safest = min(self.order, key=lambda each: each.overdosed)
        safer = [self._safest] * _harms_more(self.leader, self._safest)
        self.rival = next(iter(cheapest + safer + self.behind), None)
        """Whom the leader's price is set against: the smallest, the safest or the runner-up."""

    @classmethod
    def of(cls, group: Group) -> "Ranking | None":
        """`None` until every scenario has some trials."""
        found = [each for at in group.goal.designs if (each := summary_of(group, at))]
        return cls(group, found) if len(found) == len(group.goal.designs) else None

    @property
    def larger_than(self) -> Summary | None:
        """The rival, if the lead over it could come from size alone."""
        rival = self.rival
        is_smaller = rival and is_larger(self.leader.patients, rival.patients)
        return rival if is_smaller and rival in self.behind else None

    @property
    def _named_behind(self) -> list[Summary]:
        is_alone = len(self.behind) == len(self.order) - 1
        return [
            each
            for each in self.behind
            if each is self.rival or (is_alone and each is self.order[1])
        ]

    def answer(self) -> str:
        group, of_100 = self.group, self.group.out_of_100
        one, several = group.action(), group.action(is_plural=True)
        level = [each for each in self.order if each not in self.behind]
        figures = [str(in_100(each.right)) for each in level]
        if len(level) == 1:
            said = f"{self.leader.name} {one} {of_100(figures[0])}"
        elif len(level) <= _MOST_NAMED:
            names = listed(each.name for each in level)
            said = (
                f"{names} {several} about equally often, "
                f"{of_100(listed(figures if len(set(figures)) > 1 else figures[:1]))}"
            )
        else:
            spread = " to ".join(dict.fromkeys((figures[-1], figures[0])))
            said = f"{len(level)} designs {several} about equally often, {of_100(spread)}"
        rest = [
            f"{each.name} {group.preposition} {in_100(each.right)}" for each in self._named_behind
        ]
        if len(rest) == 1:
            return f"{said}, and {rest[0]}."
        return f"{said}, {listed(rest)}." if rest else f"{said}."

    def price(self) -> str:
        own = self.leader
        if len(self.order) == 1:
            months = "" if own.months is None else f" and {counted(round(own.months), 'month')}"
            return (
                f"{own.name} takes {counted(round(own.patients), 'patient')}{months}, and gives "
                f"{own.overdosed:.1f} patients too high a dose."
            )
        if self.rival is None:
            return self._choice()
        said = [price_against(own, self.rival), self._at_equal_size()]
        if _harms_more(own, safest := self._safest) and _harms_more(self.rival, safest):
            said.append(f"{safest.name} gives the fewest too high a dose: {safest.overdosed:.1f}.")
        return " ".join(filter(None, (*said, *self._doubts())))

    def _choice(self) -> str:
        """What a choice turns on, where the leader is neither ahead, larger nor less safe."""
        own = self.leader
        for other in sorted(self.order, key=lambda each: -each.overdosed):
            months = sorted(filter(None, (own.months, other.months)))
            differs_in_length = len(months) == 2 and is_larger(months[1], months[0])
            if (
                _harms_more(other, own)
                or is_larger(other.patients, own.patients)
                or differs_in_length
            ):
                return price_against(own, other)
        return (
            "They differ little in size, in length or in patients given too high a dose, so choose "
            "the one that is easier to run."
        )

    @property
    def _equal_size(self) -> EqualSize | None:
        pair = self.leader.design, self.larger_than and self.larger_than.design
        return next(
            (each for each in self._snapshot.equal_sizes or () if each.designs == pair), None
        )

    def _at_equal_size(self) -> str:
        if self.larger_than is None or self._snapshot.equal_sizes is None:
            return ""
        if (found := self._equal_size) is None:
            return "The lead may come from size alone, as they cannot be run at equal size."
        own, other = (each.value for each in found.accuracy)
        opening = "With equal numbers of patients"
        if is_ahead(own, other):
            lead = in_100(own) - in_100(other)
            return f"{opening}, {self.leader.name} still leads by {lead} in 100."
        left = (
            f"{self.larger_than.name} is ahead" if is_ahead(other, own) else "they are about level"
        )
        return f"{opening} {left}, so the lead comes from size alone."

    def _lead(self, other: Summary) -> Estimate:
        first, second = (
            self.group.comparison.overall(each.design, self.group.by.accuracy)
            for each in (self.leader, other)
        )
        return Estimate(first.value - second.value, math.hypot(first.error, second.error))

    def _on_random_curves(self, design: int, less: int | None = None) -> Estimate | None:
        curves, key = self._snapshot.random_curves, self.group.by.accuracy
        if curves is None or key not in curves.values or not self.group.comparison.has_mtd:
            return None
        found = curves.mean(key, design, less)
        return None if math.isnan(found.value) else found

    def _doubts(self) -> list[str]:
        """A sentence on each lead in the answer that chance or the scenarios may have made."""
        lucky, unconfirmed = [], []
        for each in self._named_behind:
            elsewhere = self._on_random_curves(self.leader.design, each.design)
            if not is_real(self._lead(each), ACCURACY_THAT_MATTERS):
                lucky.append(each.name)
            elif elsewhere and not is_real(elsewhere, ACCURACY_THAT_MATTERS):
                unconfirmed.append(each.name)
        said = []
        if lucky:
            said.append(f"With so few simulated trials, the lead over {listed(lucky)} may be luck.")
        if unconfirmed:
            names = listed(unconfirmed, "or")
            said.append(f"On random curves {self.leader.name} has no clear lead over {names}.")
        return said

    def support(self) -> list[str]:
        """The figures behind what is said of equal sizes and of random curves."""
        names, said = self._snapshot.design_names, []
        cell = BY_KEY[self.group.by.accuracy].cell
        if found := self._equal_size:
            figures = [
                (names[at], cell(each).text)
                for at, each in zip(found.designs, found.accuracy, strict=True)
            ]
            sizes = listed(f"{each:.1f}" for each in found.patients)
            said.append(
                f"Accuracy at equal size, of {sizes} patients on average: {by_design(figures)}."
            )
        tried = {at: each for at in self.group.goal.designs if (each := self._on_random_curves(at))}
        if len(tried) > 1 and (curves := self._snapshot.random_curves):
            order = sorted(tried, key=lambda at: -tried[at].value)
            figures = [(names[at], cell(tried[at]).text) for at in order]
            said.append(f"Accuracy on {curves.count} random curves: {by_design(figures)}.")
        return said
