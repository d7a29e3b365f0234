"""A protocol's own rule in words: for the protocol, the flow diagram and today's advice."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from engine.common.wording import capitalised, counted, listed, percent, short_of_certain
from engine.designs.rules.own_rules.conditions import Moment
from engine.study.grades import FATAL
from engine.study.own_rules import Condition, OwnRule

Label = Callable[[Any], str]
"""Names one of the study's levels."""

PLACES = {
    "trial": "the trial",
    "next": "the next dose",
    "current": "the current dose",
    "last_cohort": "the last cohort",
}
MOVES = {
    "same": "the same as the current one",
    "higher": "a rise",
    "lower": "lower than the current one",
    "highest": "the highest dose",
    "lowest": "the lowest dose",
}


def title_of(rule: OwnRule, position: int) -> str:
    """Such as "Rule 2 (“Review”)". `position` counts from 0."""
    name = " ".join((rule.name or "").split())
    return f"Rule {position + 1}" + (f" (“{name}”)" if name else "")


def number_of(test: Condition, count: float | None) -> str:
    """So many of what a test counts. For `None` it is "no DLT", and the like."""
    noun, more = (
        {"patients": "patient", "dlts": "DLT", "responses": "response"}.get(
            str(test.count), "patient"
        ),
        "",
    )
    if test.grade == FATAL:
        noun = "death"
    elif test.grade:
        more = f" with an event of grade {test.grade} or more"
    return (f"no {noun}" if count is None else counted(count, noun)) + more


def _range(test: Condition) -> str:
    low, high = test.chance or (0, 1)
    if high == 1:
        return f"above {percent(low)}"
    return f"between {percent(low)} and {percent(high)}" if low else f"at most {percent(high)}"


def _test_in_words(test: Condition, label: Label, is_met: bool) -> str:
    if test.next:
        return f"the next dose is {'' if is_met else 'not '}{MOVES[test.next]}"
    place = PLACES[test.place] if isinstance(test.place, str) else label(test.place)
    if test.chance:
        return (
            f"the chance that the DLT rate of {place} is {_range(test)} is "
            f"{'at least' if is_met else 'under'} {percent(test.least)}"
        )
    if not is_met and test.least == 1:
        return f"{place} has {number_of(test, None)}"
    return f"{place} has {'at least' if is_met else 'fewer than'} {number_of(test, test.least)}"


def in_words(condition: Condition, label: Label, is_met: bool = True, depth: int = 0) -> str:
    """A clause that says that it holds, or does not. Longer inner groups are in brackets."""
    if condition.negated:
        return in_words(condition.negated, label, not is_met, depth)
    if not condition.parts:
        return _test_in_words(condition, label, is_met)
    if len(condition.parts) == 1:
        return in_words(condition.parts[0], label, is_met, depth)
    is_joint = bool(condition.all_of) == is_met
    clauses = [in_words(each, label, is_met, depth + 1) for each in condition.parts]
    if (
        depth
        and not is_joint
        and len(clauses) == 2
        and not any(each.parts for each in condition.parts)
    ):
        return f"either {clauses[0]} or {clauses[1]}"
    clause = (", and " if is_joint else ", or ").join(clauses)
    return f"({clause})" if depth else clause


def effect_in_words(rule: OwnRule) -> str:
    """The end of a sentence that begins with the rule's condition."""
    return {
        "stop": "the trial stops and selects no dose",
        "stay": "the dose does not rise",
        "limit": f"the dose rises by at most {percent(rule.max_increase or 0)}",
        "end": "escalation ends and the final selection is made",
        "pause": "enrolment pauses until the team has reviewed the trial",
        "cohort": f"the next cohort has {counted(rule.size or 0, 'patient')}",
    }[rule.do]


def sentence_of(rule: OwnRule, label: Label) -> str:
    joint = ", then" if rule.when.parts else ","
    return f"If {in_words(rule.when, label)}{joint} {effect_in_words(rule)}."


def _fact(test: Condition, moment: Moment) -> str:
    label = moment.method.plan.grid.in_a_sentence
    if test.next:
        denial = "" if moment.holds(test)[0] else "not "
        return f"the next dose, {label(moment.next_dose[0])}, would {denial}be {MOVES[test.next]}"
    is_a_dose = test.place not in ("trial", "last_cohort")
    place = label(moment.dose_of(test)[0]) if is_a_dose else PLACES[str(test.place)]
    if test.count:
        return f"{place} has {number_of(test, int(moment.count(test)[0]) or None)}"
    if np.isnan(chance := moment.chance(test)[0]):
        return f"{place} has no known outcome"
    return (
        f"the chance that the DLT rate of {place} is {_range(test)} is {short_of_certain(chance)}"
    )


def _deciding(condition: Condition, moment: Moment) -> Iterator[Condition]:
    """The tests that make a condition come out as it does, in a batch of one."""
    if not condition.parts:
        yield condition
    outcome = moment.holds(condition)[0]
    for part in condition.parts:
        if condition.negated or moment.holds(part)[0] == outcome:
            yield from _deciding(part, moment)


def why(rule: OwnRule, position: int, moment: Moment) -> str:
    """Why a rule applies to one trial, with the figures that it goes by."""
    facts = dict.fromkeys(_fact(each, moment) for each in _deciding(rule.when, moment))
    return (
        f"{title_of(rule, position)} applies: {listed(facts)}. "
        f"{capitalised('so ' + effect_in_words(rule))}."
    )
