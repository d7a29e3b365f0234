"""A design as a protocol states it, put together from its method's words and its rules'."""

from collections import defaultdict
from typing import Any

from engine.common.problems import Problem
from engine.common.wording import capitalised, counted
from engine.designs.core import stand_ins
from engine.designs.core.decisions import Stop
from engine.designs.core.details import UNIFORM_POSTERIOR, Detail
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, RuleText
from engine.designs.design import Design
from engine.designs.rules.own_rules.protocol import not_simulated, paragraphs_of
from engine.study.gaps import gap_cautions, gaps_in_words

_BLIND_TO_SCHEDULES = (
    "This design models the amounts, and takes no account of their different schedules. Give "
    "amounts that can be compared, such as the total in a cycle."
)
_AMONG_UNORDERED = (
    " Any move but to a dose that is surely lower counts as a rise. The design chooses among the "
    "doses that are left, so it may also go down."
)


class Statement:
    def __init__(self, design: Design) -> None:
        self._design, self._text = design, design.text
        self._rules = {each: each.describe(design.text) for each in design.rules}

    def _in(self, *phases: Phase) -> list[RuleText]:
        return [text for rule, text in self._rules.items() if rule.phase in phases]

    def _paragraphs(self, *phases: Phase) -> list[str]:
        return [each for text in self._in(*phases) for each in text.paragraphs]

    def escalation(self) -> list[str]:
        """The rules go after the method's opening, and before its selection."""
        design, (first, *rest) = self._design, self._text.rules_in_words()
        is_partly_ordered = design.plan.dose_order is DoseOrder.PARTIAL
        if (limits := self._paragraphs(Phase.LIMIT)) and is_partly_ordered:
            limits[-1] += _AMONG_UNORDERED
        return [
            *design.view.describe().paragraphs,
            first,
            *(gaps_in_words(design.plan.grid) if is_partly_ordered else ()),
            *self._paragraphs(Phase.OPENING),
            *self._paragraphs(Phase.ARRIVAL),
            *rest[:-1],
            *limits,
            *self._paragraphs(Phase.SIZE),
            *self._paragraphs(Phase.SETTLE),
            *self._paragraphs(Phase.STOP),
            *rest[-1:],
            *paragraphs_of(design.method),
            *self._paragraphs(Phase.NET),
        ]

    def backfill(self) -> list[str]:
        return self._paragraphs(Phase.BACKFILL)

    def second_stage(self) -> list[str]:
        return self._paragraphs(Phase.AFTERWARDS)

    def within_patient(self) -> list[str]:
        return self._paragraphs(Phase.LATER_CYCLES)

    def all_rules(self) -> list[str]:
        return [*self.escalation(), *self.within_patient(), *self.backfill(), *self.second_stage()]

    def specification(self) -> list[Detail]:
        """What a statistician needs, besides the rules in words, to build the design again."""
        text, details = self._text, self._text.details()
        if self._design.plan.dose_order is DoseOrder.PATH and text.models_amounts(text.settings):
            steps = "The model takes each combination's step number on the path as its amount."
            details = [steps, *details]
        if text.names_uniform_prior or any(
            each.names_uniform_prior for each in self._rules.values()
        ):
            details = [*UNIFORM_POSTERIOR, *details]
        return [text.notation(), *details] if details else []

    def derived(self) -> dict[str, Any]:
        """What follows from the settings of the rules and the method, as JSON data."""
        found = {key: each for text in self._rules.values() for key, each in text.derived.items()}
        return found | self._text.derived()

    def steps(self, *phases: Phase) -> list[str]:
        """The flow diagram's words for the rules of some phases."""
        return [text.step for text in self._in(*phases) if text.step]

    def endings(self) -> dict[Stop, str]:
        """The flow diagram's question for each way to end, besides the usual stop for toxicity."""
        design, clauses = self._design, defaultdict(list)
        for own in (self._text.endings(), *(each.endings for each in self._rules.values())):
            for stop, clause in own.items():
                clauses[stop].append(clause)
        if not design.fills_own_cohorts:
            size, where = counted(design.plan.max_patients, "patient"), " in cohorts"
            clauses[Stop.MAX_PATIENTS] = [f"are there {size}{where if design.backfill else ''}"]
        return {stop: f"{capitalised(', or '.join(each))}?" for stop, each in clauses.items()}

    def stops_without_own_rules(self) -> bool:
        """Whether the design has a stop for toxicity, besides any that the protocol adds."""
        others = [each for each in self._design.rules if each.phase is not Phase.OWN_LIMIT]
        return not any(
            each.is_never_stopping and not any(rule.meets(each) for rule in others)
            for each in (*self._text.cautions(), *self._text.about.weaknesses)
        )

    def cautions(self) -> list[Problem]:
        design, text = self._design, self._text
        cautions = [*design.view.describe().cautions]
        cautions += [
            each for each in text.cautions() if not any(rule.meets(each) for rule in design.rules)
        ]
        cautions += stand_ins.cautions(
            design.plan,
            design.needs.grades or bool(design.within_patient),
            bool(design.needs.exposure),
        )
        cautions += [
            each
            for each in text.about.weaknesses
            if not (each.fix and all(getattr(design.settings, key) for key in each.fix.changes))
        ]
        cautions += [each for own in self._rules.values() for each in own.cautions]
        cautions += [
            Problem(("own_rules", at), each, concerns_the_trial=False)
            for at, each in not_simulated(design.method).items()
        ]
        if text.models_amounts(text.settings) and any(
            len(set(map(each.schedule, each.steps))) > 1 for each in text.plan.grid.ladders
        ):
            cautions.append(Problem(("method",), _BLIND_TO_SCHEDULES))
        return cautions

    def warnings(self) -> list[Problem]:
        """The cautions, with those about the study's gaps, for one who sees this design alone."""
        design = self._design
        is_partly_ordered = design.plan.dose_order is DoseOrder.PARTIAL
        gaps = gap_cautions(design.plan.grid, design.start) if is_partly_ordered else []
        return [*self.cautions(), *gaps]
