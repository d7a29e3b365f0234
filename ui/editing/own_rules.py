"""Edits to a design's own rules: the usual ones as sentences with blanks, and any other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from engine.common.problems import KeyPath
from engine.study.draft import value_at, with_value
from ui.editing.typed import NUMBER, PERCENT, Format

Rule = dict[str, Any]
Condition = dict[str, Any]
GROUPS = ("all", "any")
KINDS = {
    "count": "A count",
    "chance": "A chance",
    "next": "The next dose",
    "all": "All of these (and)",
    "any": "Any of these (or)",
}
EFFECTS = {
    "stay": "Do not raise the dose",
    "limit": "Raise the dose by at most",
    "cohort": "Make the next cohort",
    "pause": "Pause for a review",
    "end": "End escalation, and select a dose",
    "stop": "Stop, and select no dose",
}
_VALUE_OF_EFFECT: dict[str, Rule] = {"limit": {"max_increase": 0.5}, "cohort": {"size": 3}}
_FIGURES = ("at_least", "chance", "max_increase", "size", "name")
A_DLT: Condition = {"count": "dlts", "at_least": 1}


@dataclass(frozen=True)
class Blank:
    path: KeyPath
    """The keys that lead to its value in the rule."""
    name: str
    kind: Format = NUMBER


@dataclass(frozen=True)
class Sentence:
    """One of the usual rules. Its chance, if it has one, is that of the design's target range."""

    offer: str
    rule: Rule
    lines: Sequence[Sequence[str | Blank]]

    def made_for(self, on_target: Sequence[float]) -> Rule:
        found = (path for path, test in plain_conditions(self.rule) if "chance" in test)
        path = next(found, None)
        return with_value(self.rule, (*path, "chance"), list(on_target)) if path else self.rule


def _events(grade: int, least: int) -> Condition:
    return {"count": "events", "grade": grade, "at_least": least}


def _part(group: str, at: int, name: str) -> Blank:
    return Blank(("when", group, at, "at_least"), name)


_SIX_THERE = {"count": "patients", "at": "next", "at_least": 6}
_EITHER = ("when", "all", 2, "any")
_ON_TARGET = [{"chance": [0.16, 0.33], "at_least": 0.5}, {"count": "patients", "at_least": 21}]
_LIMIT = Blank(("max_increase",), "The largest increase", PERCENT)
SENTENCES = (
    Sentence(
        "Declare the MTD once it has enough patients and is likely to be on target",
        {"do": "end", "when": {"all": [{"next": "same"}, _SIX_THERE, {"any": _ON_TARGET}]}},
        (
            (
                "Declare the MTD when it is recommended again and has",
                _part("all", 1, "Patients at the dose"),
                "patients,",
            ),
            (
                "if it is",
                Blank((*_EITHER, 0, "at_least"), "The chance", PERCENT),
                "% likely to have a DLT rate of",
                Blank((*_EITHER, 0, "chance", 0), "The lower rate", PERCENT),
                "to",
                Blank((*_EITHER, 0, "chance", 1), "The higher rate", PERCENT),
                "%",
            ),
            (
                "or if the trial has",
                Blank((*_EITHER, 1, "at_least"), "Patients in the trial"),
                "patients.",
            ),
        ),
    ),
    Sentence(
        "After a DLT, rise by at most 50%",
        {"do": "limit", "max_increase": 0.5, "when": A_DLT},
        (
            (
                "After",
                Blank(("when", "at_least"), "DLTs"),
                "or more DLTs, rise by at most",
                _LIMIT,
                "%.",
            ),
        ),
    ),
    Sentence(
        "After a DLT, or two grade 2 events, rise by at most 50%",
        {"do": "limit", "max_increase": 0.5, "when": {"any": [A_DLT, _events(2, 2)]}},
        (
            (
                "After",
                _part("any", 0, "DLTs"),
                "or more DLTs, or",
                _part("any", 1, "Patients with an event"),
                "patients with grade 2 or more,",
            ),
            ("rise by at most", _LIMIT, "%."),
        ),
    ),
    Sentence(
        "Pause after a death, or two grade 4 events",
        {"do": "pause", "when": {"any": [_events(5, 1), _events(4, 2)]}},
        (
            ("Pause after", _part("any", 0, "Deaths"), "or more deaths,"),
            ("or", _part("any", 1, "Patients with an event"), "patients with grade 4 or more."),
        ),
    ),
    Sentence(
        "End when the top dose has 6 patients and no DLT",
        {
            "do": "end",
            "when": {"all": [{"next": "highest"}, _SIX_THERE, {"not": A_DLT | {"at": "next"}}]},
        },
        (
            (
                "End when the top dose has",
                _part("all", 1, "Patients at the dose"),
                "patients and no DLT.",
            ),
        ),
    ),
)
NEW_RULE: Rule = {"do": "stay", "when": A_DLT | {"at": "last_cohort"}}


def kind_of(condition: Condition) -> str:
    return next(each for each in KINDS if each in condition)


def without_not(condition: Condition) -> tuple[Condition, int]:
    """The condition inside any "not", and how many of those there are."""
    count = 0
    while "not" in condition:
        condition, count = condition["not"], count + 1
    return condition, count


def plain_conditions(rule: Rule, path: KeyPath = ("when",)) -> Iterator[tuple[KeyPath, Condition]]:
    """Each condition of a rule that is not a group, with its path."""
    condition, count = without_not(value_at(rule, path))
    path, kind = (*path, *["not"] * count), kind_of(condition)
    if kind not in GROUPS:
        yield path, condition
    for at in range(len(condition[kind]) if kind in GROUPS else 0):
        yield from plain_conditions(rule, (*path, kind, at))


def counts(design: dict[str, Any], what: str) -> bool:
    rules = design.get("own_rules", ())
    return any(test.get("count") == what for rule in rules for _, test in plain_conditions(rule))


def outline_of(stated: Any) -> Any:
    """A rule or a condition without the figures that can be typed into it."""
    if isinstance(stated, list):
        return [outline_of(each) for each in stated]
    if not isinstance(stated, dict):
        return stated
    kept = {key: None if key in _FIGURES else outline_of(each) for key, each in stated.items()}
    return {key: each for key, each in kept.items() if key != "name"}


def sentence_for(rule: Rule, among: Sequence[Sentence] = SENTENCES) -> Sentence | None:
    """The usual rule that this is, if its blanks hold all in which the two differ."""
    for sentence in (each for each in among if outline_of(each.rule) == outline_of(rule)):
        filled = sentence.rule
        for blank in (each for line in sentence.lines for each in line if isinstance(each, Blank)):
            filled = with_value(filled, blank.path, value_at(rule, blank.path))
        if filled == {key: each for key, each in rule.items() if key != "name"}:
            return sentence
    return None


def with_effect(rule: Rule, effect: str) -> Rule:
    kept = {key: each for key, each in rule.items() if key in ("name", "when")}
    return (
        rule if effect == rule["do"] else kept | {"do": effect} | _VALUE_OF_EFFECT.get(effect, {})
    )


def as_kind(condition: Condition, kind: str, on_target: Sequence[float]) -> Condition:
    """A test that becomes a group stays in it, and a group that becomes another keeps its parts."""
    old = kind_of(condition)
    if kind == old:
        return condition
    if kind in GROUPS:
        return {kind: condition[old] if old in GROUPS else [condition, A_DLT]}
    fresh: dict[str, Condition] = {
        "count": A_DLT,
        "chance": {"chance": list(on_target), "at_least": 0.5},
        "next": {"next": "same"},
    }
    return fresh[kind]


def counting(test: Condition, what: str) -> Condition:
    kept = {key: each for key, each in test.items() if key != "grade"} | {"count": what}
    return kept | {"grade": test.get("grade", 2)} if what == "events" else kept
