"""Ranks the designs that share a goal, and weighs their safety in the same sentence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from engine.common.wording import listed
from engine.results.comparison import Comparison
from engine.results.figures import BY_KEY
from engine.results.goals import Goal
from engine.simulation.measures import Estimate

ACCURACY_THAT_MATTERS, SAFETY_THAT_MATTERS = 0.03, 0.02
_SIZE_THAT_MATTERS = 0.15
"""As a share of the larger trial."""
_MOST_NAMED = 4


@dataclass(frozen=True)
class Yardstick:
    """The measures by which one part of a trial is judged."""

    verb: str
    verbs: str
    accuracy: str
    safety: str
    patients: str
    length: str


OF_ESCALATION = Yardstick(
    "select", "selects", "correct_selection", "treated_at_excess", "total_patients", "duration"
)
OF_BOTH_STAGES = Yardstick(
    "end on",
    "ends on",
    "best_selection",
    "whole_treated_at_excess",
    "whole_patients",
    "whole_duration",
)


def is_real(lead: Estimate, least: float) -> bool:
    """Large enough to matter, and past two standard errors, so that it is not luck."""
    return lead.value >= least - 1e-9 and lead.value > 2 * lead.error


def by_design(figures: Sequence[tuple[str, str]]) -> str:
    """From each design's name and figure, in order of size.

    >>> by_design([("BOIN", "61.0%"), ("CRM", "59.2%")])
    '61.0% with BOIN and 59.2% with CRM'
    """
    parts = [f"{figure} with {name}" for name, figure in figures]
    return listed(parts) if len(parts) <= _MOST_NAMED else f"from {parts[0]} to {parts[-1]}"


class Ranking:
    """Every figure in its sentences is worded exactly as its table has it."""

    def __init__(self, comparison: Comparison, goal: Goal, by: Yardstick) -> None:
        self._comparison, self._goal, self._by = comparison, goal, by
        self._names, self._random = comparison.designs, comparison.snapshot.random_curves
        self.order = sorted(goal.designs, key=lambda each: -self._value(each, by.accuracy))
        self.leader = self.order[0]
        self.level = [
            each
            for each in self.order
            if not is_real(self._lead(self.leader, each, by.accuracy), ACCURACY_THAT_MATTERS)
        ]
        """The leader, and those whom it does not clearly beat in the study's own scenarios."""

    def _value(self, design: int, measure: str) -> float:
        return self._comparison.overall(design, measure).value

    def _lead(self, design: int, other: int, measure: str) -> Estimate:
        first, second = (self._comparison.overall(each, measure) for each in (design, other))
        return Estimate(first.value - second.value, math.hypot(first.error, second.error))

    def _figure(self, design: int, measure: str) -> str:
        return BY_KEY[measure].cell(self._comparison.overall(design, measure)).text

    def _figures(self, designs: Sequence[int], measure: str) -> str:
        order = sorted(designs, key=lambda each: self._value(each, measure))
        order = order[::-1] if measure == self._by.accuracy else order
        return by_design([(self._names[each], self._figure(each, measure)) for each in order])

    def _on_random_curves(self, designs: Sequence[int]) -> str:
        assert self._random is not None
        found = {each: self._random.mean(self._by.accuracy, each) for each in designs}
        order = sorted(designs, key=lambda each: -found[each].value)
        measure = BY_KEY[self._by.accuracy]
        return by_design([(self._names[each], measure.cell(found[each]).text) for each in order])

    @property
    def _was_tried(self) -> bool:
        return self._random is not None and not math.isnan(
            self._random.mean(self._by.accuracy, self.leader).value
        )

    def _unbeaten_on_random_curves(self) -> list[int]:
        assert self._random is not None
        leads = {
            each: self._random.mean(self._by.accuracy, self.leader, each) for each in self.order
        }
        return [each for each in self.order if not is_real(leads[each], ACCURACY_THAT_MATTERS)]

    @property
    def _share(self) -> str:
        """Follows a design's accuracy."""
        is_by_patient = self._comparison.is_by_patient and self._by is OF_ESCALATION
        return "of future patients" if is_by_patient else "of trials"

    def _who(self, designs: Sequence[int]) -> str:
        names = [self._names[each] for each in designs]
        return listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} designs"

    def headline(self) -> str:
        by, aim, name = self._by, self._goal.name, self._names[self.leader]
        own = f"{self._figure(self.leader, by.accuracy)} {self._share}"
        if len(self.order) == 1:
            return (
                f"{name} {by.verbs} {aim} {'in' if own.endswith('trials') else 'for'} {own}, and "
                f"gives {self._figure(self.leader, by.safety)} of patients an excessive dose."
            )
        rivals = self._unbeaten_on_random_curves() if self._was_tried else []
        if len(self.level) > 1:
            figures = self._figures(self.level, by.accuracy)
            said = f"{self._who(self.level)} {by.verb} {aim} about equally often ({figures})"
            if others := [each for each in rivals if each not in self.level]:
                said += f". They have no clear lead over {self._who(others)} on random curves"
            return f"{said}, {self._choice(self.level + others)}."
        lead = f"({own}, against {self._figures(self.order[1:2], by.accuracy)})"
        if not self._was_tried:
            return f"In these scenarios {name} {by.verbs} {aim} more often {lead}, {self._price()}."
        if len(rivals) == 1:
            return f"{name} {by.verbs} {aim} most often {lead}, {self._price()}."
        return (
            f"{name} {by.verbs} {aim} more often in these scenarios {lead} but has no clear lead "
            f"on random curves, {self._choice(rivals)}."
        )

    def _price(self) -> str:
        """What the leader costs in safety, against the safest of the others."""
        safety = self._by.safety
        safest = min(self.order[1:], key=lambda each: self._value(each, safety))
        figures = (
            f"({self._figure(self.leader, safety)}, against {self._figures([safest], safety)})"
        )
        if is_real(self._lead(self.leader, safest, safety), SAFETY_THAT_MATTERS):
            return f"but gives more patients an excessive dose {figures}"
        if is_real(self._lead(safest, self.leader, safety), SAFETY_THAT_MATTERS):
            return f"and gives the fewest patients an excessive dose {figures}"
        return f"and gives about as few patients an excessive dose as any {figures}"

    def _choice(self, among: list[int]) -> str:
        """What a choice turns on, where accuracy does not settle it."""
        by, figures = self._by, self._figures(among, self._by.safety)
        safest, *_, boldest = sorted(among, key=lambda each: self._value(each, by.safety))
        if is_real(self._lead(boldest, safest, by.safety), SAFETY_THAT_MATTERS):
            return f"so the choice turns on how many patients get an excessive dose ({figures})"
        alike = f"and about as many patients get an excessive dose ({figures})"
        for measure, words in ((by.length, "months"), (by.patients, "patients")):
            found = [
                self._comparison.average(each, measure, self._comparison.averaged) for each in among
            ]
            sizes = [each.value for each in found if each]
            if len(sizes) == len(among) and min(sizes) < (1 - _SIZE_THAT_MATTERS) * max(sizes):
                return (
                    f"{alike}, so the choice turns on how many {words} a trial takes "
                    f"({self._figures(among, measure)})"
                )
        return f"{alike}, so the choice turns on which is easier to run"

    def support(self) -> list[str]:
        """The designs that the headline leaves out, and what random curves show."""
        if len(self.order) == 1:
            return []
        behind, said = self.order[max(len(self.level), 2) :], []
        if behind:
            said.append(f"Accuracy of the others: {self._figures(behind, self._by.accuracy)}.")
        if self._was_tried and self._random is not None:
            figures = self._on_random_curves(self.order)
            said.append(f"Accuracy on {self._random.count} random curves: {figures}.")
        elif len(self.level) == 1:
            said.append("This lead is yet to be confirmed on random curves.")
        return said
