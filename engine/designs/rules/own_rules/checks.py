"""What is plain of a rule before any trial: that it cannot hold, or cannot be simulated."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from engine.common.problems import Problem
from engine.common.wording import listed
from engine.designs.core.method import Method
from engine.designs.core.sizes import largest_cohort, most_patients
from engine.study.grades import FATAL
from engine.study.own_rules import Condition, OwnRule

_UNDRAWN = {1: "events of grade 1", 3: "events of grade 3 that are not DLTs", FATAL: "deaths"}
_EXCLUSIVE_MOVES = (
    {"same", "higher"},
    {"same", "lower"},
    {"higher", "lower"},
    {"highest", "lowest"},
    {"highest", "lower"},
    {"lowest", "higher"},
)
Claim = tuple[Condition, bool]
"""A condition, and whether it is claimed to hold."""


def undrawn_by(rule: OwnRule, draws_responses: bool) -> str:
    """What the rule counts that the scenarios do not draw, if anything."""
    grades = sorted({each.grade or 0 for each in rule.counts("events")} & _UNDRAWN.keys())
    kinds = [_UNDRAWN[each] for each in grades]
    if rule.counts("responses") and not draws_responses:
        kinds.append("responses")
    return listed(kinds, "or") if kinds else ""


def is_simulated_in_part(rule: OwnRule, draws_responses: bool) -> bool:
    """Whether it can still act in a simulated trial, where the undrawn counts are 0."""

    def can_be(condition: Condition, holds: bool) -> bool:
        if condition.negated:
            return can_be(condition.negated, not holds)
        if condition.parts:
            every = all if bool(condition.all_of) == holds else any
            return every(can_be(each, holds) for each in condition.parts)
        is_undrawn = condition.grade == FATAL or (
            condition.count == "responses" and not draws_responses
        )
        return not (holds and is_undrawn and condition.least > 0)

    return can_be(rule.when, True)


def _joined(condition: Condition, holds: bool) -> Iterator[Claim]:
    """The claims that must all be true for a condition to come out this way."""
    if condition.negated:
        yield from _joined(condition.negated, not holds)
    elif condition.parts and (bool(condition.all_of) == holds or len(condition.parts) == 1):
        for part in condition.parts:
            yield from _joined(part, holds)
    else:
        yield condition, holds


def _implies(first: Condition, second: Condition) -> bool:
    if first.parts or second.parts or first.next or second.next:
        return first == second
    if first.chance or second.chance:
        is_alike = (first.chance, first.place) == (second.chance, second.place)
    else:
        is_wider = first.count == second.count or (first.count, second.count) == (
            "dlts",
            "patients",
        )
        is_alike = is_wider and second.place in (first.place, "trial")
        is_alike &= (first.grade or 0) >= (second.grade or 0)
    return is_alike and first.least >= second.least


def _clash(first: Claim, second: Claim) -> bool:
    (one, is_one), (other, is_other) = sorted((first, second), key=lambda claim: not claim[1])
    if is_one and is_other:
        return {one.next, other.next} in _EXCLUSIVE_MOVES
    return is_one and _implies(one, other)


def is_possible(claims: list[Claim], method: Method[Any]) -> bool:
    """False only where it is sure that no trial can meet all the claims."""
    claims = [each for claim in claims for each in _joined(*claim)]
    if any(_clash(*pair) for pair in combinations(claims, 2)):
        return False
    plain = [each for each in claims if not each[0].parts]
    return all(_test_can_be(test, holds, method) for test, holds in plain) and all(
        any(is_possible([*plain, (part, holds)], method) for part in group.parts)
        for group, holds in claims
        if group.parts
    )


def _test_can_be(test: Condition, holds: bool, method: Method[Any]) -> bool:
    if test.chance:
        return (
            test.chance == (0, 1) if holds and test.least == 1 else holds or test.chance != (0, 1)
        )
    if test.count and holds:
        is_cohort = test.place == "last_cohort"
        size = getattr(method, "cohort_at_a_dose", largest_cohort(method))
        return test.least <= (size if is_cohort else most_patients(method))
    is_sure = test.count == "patients" and test.place in ("trial", "current", "last_cohort")
    return not test.count or test.least > is_sure


def cautions_about(rule: OwnRule, position: int, method: Method[Any]) -> list[Problem]:
    claims, message = [(rule.when, True)], ""
    if not is_possible(claims, method):
        message = "This rule's condition can never hold. Change it, or remove the rule."
    elif rule.do in ("stay", "limit") and not is_possible(
        [*claims, (Condition(next="higher"), True)], method
    ):
        message = "This rule holds back a rise, but its condition holds only when there is none."
    elif not is_possible([(rule.when, False)], method):
        message = "This rule's condition always holds, from the first cohort on. Check it."
    return [Problem(("own_rules", position), message)] * bool(message)
