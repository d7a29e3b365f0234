"""A design's own rules as its protocol states them, with what the simulation makes of them."""

from typing import Any

from engine.common.wording import sentences
from engine.designs.core.method import Method
from engine.designs.rules.own_rules import checks, words
from engine.designs.rules.own_rules.conditions import is_by_model
from engine.study.own_rules import Condition


def sentences_of(method: Method[Any]) -> list[str]:
    """Each rule, in the order of the design's list."""

    def label(level: Any) -> str:
        return method.plan.grid.in_a_sentence(method.plan.dose_at(level))

    return [words.sentence_of(each, label) for each in method.settings.own_rules]


def paragraphs_of(method: Method[Any]) -> list[str]:
    if not (rules := method.settings.own_rules):
        return []
    numbered = enumerate(zip(rules, sentences_of(method), strict=True))
    return [
        *(f"{words.title_of(rule, at)}. {sentence}" for at, (rule, sentence) in numbered),
        _when_they_act(method),
        *filter(None, [_how_they_count(method)]),
    ]


def _when_they_act(method: Method[Any]) -> str:
    settings = method.settings
    effects = [each.do for each in settings.own_rules]
    any_day = " or ".join(f"a {each}" for each in ("stop", "pause") if each in effects)
    is_after_cohort = bool({*effects} - {"stop", "pause"})
    tests = _tests(method)
    reads_next = any(each.next or each.place == "next" for each in tests)
    is_limited = settings.safety_net or bool({"stay", "limit"} & {*effects})
    return sentences(
        any_day and f"A rule for {any_day} is judged on any day.",
        is_after_cohort
        and f"{'Any other' if any_day else 'Each'} rule is judged when a cohort is complete.",
        reads_next and "The next dose is the one that the design proposes.",
        reads_next
        and is_limited
        and {"end", "pause", "cohort"} & {*effects}
        and "For a rule that ends, pauses or sizes a cohort, it is the dose that is left after "
        "every limit on a rise.",
        effects.count("cohort") > 1 and "If several cohort sizes apply, the largest is used.",
        "pause" in effects
        and "A pause lasts until the team records a decision. It comes again only if a count in "
        "its condition has grown since.",
        settings.second_stage
        and "These rules govern escalation"
        + (", but a pause also holds in the second stage." if "pause" in effects else " alone."),
    )


def _tests(method: Method[Any]) -> list[Condition]:
    return [test for each in method.settings.own_rules for _, test in each.when.tests()]


def _how_they_count(method: Method[Any]) -> str:
    tests = _tests(method)
    counts, has_chance = {each.count for each in tests}, any(each.chance for each in tests)
    source = "A chance comes from the model's posterior."
    if not is_by_model(method):
        source = (
            "A chance comes from the dose's own patients under a uniform prior, and a dose with "
            "no known outcome has none."
        )
    return sentences(
        "patients" in counts
        and "A patient counts once their DLT outcome is known"
        + (", in backfill too." if method.settings.backfill else "."),
        "events" in counts
        and "A treatment-related event counts from the day that it is recorded, even in a patient "
        "who is not evaluable.",
        has_chance and source,
    )


def not_simulated(method: Method[Any], subject: str = "") -> dict[int, str]:
    """A sentence on each rule that counts what the scenarios cannot draw, by its position."""
    found, draws = {}, method.plan.draws_responses
    for at, rule in enumerate(method.settings.own_rules):
        if kinds := checks.undrawn_by(rule, draws):
            extent = f" for {kinds}" if checks.is_simulated_in_part(rule, draws) else ""
            cause = "them" if extent else kinds
            found[at] = (
                f"{subject or words.title_of(rule, at)} is not simulated{extent}, since the "
                f"scenarios do not draw {cause}."
            )
    return found
