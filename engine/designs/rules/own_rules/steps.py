"""The steps in which a protocol's own rules act.

The rules of one step are all judged on the same decision, so their order never matters.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, Flags, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import percent, sentences, uncapitalised
from engine.designs.core.abilities import DosesBySubgroup, FillsOwnCohorts
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, only
from engine.designs.core.lowering import lower
from engine.designs.core.method import Method
from engine.designs.core.rule import Phase, Reason, Rule, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, highest
from engine.designs.rules.max_increase import amounts_of, reach_of
from engine.designs.rules.own_rules import checks, words
from engine.designs.rules.own_rules.conditions import Moment
from engine.designs.rules.safety_net import SafetyNet
from engine.patients.traits import GRADE, Trait
from engine.study.own_rules import OwnRule
from engine.study.settings import DesignSettings


def key_of(position: int) -> str:
    """A rule's key in `Decisions.acted`, from its position in the design's list."""
    return f"own_rules.{position}"


def acted_in(decisions: Decisions, rules: Sequence[OwnRule]) -> Flags:
    """Whether each of a design's own rules acted, as [trial, rule]."""
    return np.array([decisions.acted_by(key_of(at)) for at in range(len(rules))]).T


class OwnRules(Rule[DesignSettings]):
    """One step. A design has each step for which it states a rule."""

    keys = ("own_rules",)
    phase = Phase.OWN_LIMIT
    effects: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        listed = enumerate(settings.own_rules)
        self.rules = {at: each for at, each in listed if each.do in self.effects}
        for at, rule in self.rules.items():
            for path, test in rule.when.tests("own_rules", at, "when"):
                if not isinstance(test.place, str):
                    self.plan.dose_at(test.place, *path, "at")

    @classmethod
    def made_from(cls, settings: DesignSettings, method: Method[Any]) -> Sequence[Rule[Any]]:
        kinds = (OwnStops, OwnLimits, OwnEnds, OwnPauses, OwnSizes)
        return [step for kind in kinds if (step := kind(settings, method)).rules]

    @property
    def name(self) -> str:
        return f"own_rules.{self.effects[0]}"

    @property
    def traits(self) -> tuple[Trait, ...]:
        return (GRADE,) * any(each.counts("events") for each in self.rules.values())

    def holding(self, moment: Moment, among: Flags | None = None) -> dict[int, Flags]:
        """The trials in which each rule's condition holds, by the rule's position."""
        return {at: moment.holds(each.when, among) for at, each in self.rules.items()}

    def moment(self, trials: Trials, decisions: Decisions | None = None) -> Moment:
        """The next dose is the current one where there is none, and the highest of several."""
        dose = trials.current
        if decisions is not None:
            dose = np.where(self._has_dose(trials, decisions), _highest_given(decisions), dose)
        return Moment(self.method, trials, dose)

    def _has_dose(self, trials: Trials, decisions: Decisions) -> Flags:
        return self._after_cohort(trials, decisions) & (decisions.stop == Stop.NOT_YET)

    def _after_cohort(self, trials: Trials, decisions: Decisions) -> Flags:
        """The trials whose cohort is complete, and that have a dose and room for another."""
        method = self.method
        found = (trials.current != NO_DOSE) & (decisions.next_dose != NO_DOSE)
        found &= (method.room_in(trials) > 0) & (decisions.stop != Stop.TOO_TOXIC)
        if not method.needs.pending:
            found &= trials.awaited(self.settings.backfill is not None) == 0
        if isinstance(method, FillsOwnCohorts):
            stays = decisions.next_dose == trials.current
            found &= ~stays | (decisions.cohort_size >= method.largest_cohort)
        return found

    def _noted(self, decisions: Decisions, acted: dict[int, Flags]) -> Flags:
        decisions.acted.update({key_of(at): each for at, each in acted.items()})
        return np.logical_or.reduce(list(acted.values()))

    def why(self, moment: Moment, positions: Sequence[int]) -> str:
        return sentences(*(words.why(self.rules[at], at, moment) for at in positions))

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        acted = [at for at in self.rules if after.acted_by(key_of(at))[0]]
        return Reason(self.why(self.moment(trial, before), acted))

    def label(self, level: Any) -> str:
        return self.plan.grid.in_a_sentence(self.plan.dose_at(level))

    def flow_steps(self) -> str:
        stated = ((at + 1, words.sentence_of(each, self.label)) for at, each in self.rules.items())
        return sentences(*(f"Rule {at}: {uncapitalised(sentence)}" for at, sentence in stated))

    def questions(self, stop: Stop) -> dict[Stop, str]:
        clauses = (
            (at + 1, words.in_words(each.when, self.label)) for at, each in self.rules.items()
        )
        return {stop: "; or ".join(f"does rule {at} hold: {each}" for at, each in clauses)}

    def cautions(self) -> list[Problem]:
        rules = self.rules.items()
        return [each for at, rule in rules for each in checks.cautions_about(rule, at, self.method)]

    def describe(self, text: MethodText[Any]) -> RuleText:
        """`paragraphs_of` words all the steps together, in the order of the list."""
        return RuleText(step=self.flow_steps(), cautions=self.cautions())


def _highest_given(decisions: Decisions) -> Ints:
    dose = decisions.next_dose
    if decisions.candidates is None or not (dose == BY_PATIENT).any():
        return dose
    return np.where(dose == BY_PATIENT, highest(decisions.candidates), dose)


class OwnStops(OwnRules):
    effects = ("stop",)

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        return self.stop(self.moment(trials, decisions), decisions)

    def stop(self, moment: Moment, decisions: Decisions) -> Flags:
        if (stops := self._noted(decisions, self.holding(moment))).any():
            decisions.stop_for_toxicity(stops)
        return stops

    def holds_today(self, trials: Trials) -> Flags:
        """Whether each trial stops on a day between two decisions."""
        return np.logical_or.reduce(list(self.holding(self.moment(trials)).values()))

    def closed_to_backfill(self, trials: Trials) -> Flags:
        return self.holds_today(trials)[:, None]

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        return Reason(super().explain(trial, before, after).text, stands_alone=True)

    def meets(self, caution: Problem) -> bool:
        counts = (test for each in self.rules.values() for _, test in each.when.tests())
        return caution.is_never_stopping and any(
            test.chance or test.count == "dlts" for test in counts
        )

    def describe(self, text: MethodText[Any]) -> RuleText:
        return RuleText(endings=self.questions(Stop.TOO_TOXIC), cautions=self.cautions())


class OwnLimits(OwnRules):
    effects = ("stay", "limit")
    rank = 1

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        amounts = amounts_of(self.plan.whole or self.plan)
        amounts = amounts[:, self.plan.route] if self.plan.route else amounts
        self.reach = {
            at: method.order.at_or_below
            if each.max_increase is None
            else reach_of(each.max_increase, method, amounts)
            for at, each in self.rules.items()
        }

    def moment(self, trials: Trials, decisions: Decisions | None = None) -> Moment:
        assert decisions is not None
        dose = _highest_given(decisions)
        return Moment(self.method, trials, np.where(dose >= 0, dose, trials.current))

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        """A trial that would settle is limited too, since the net may make it go on."""
        goes_on, moment = self._has_dose(trials, decisions), self.moment(trials, decisions)
        settles = self._after_cohort(trials, decisions) & (decisions.stop == Stop.SETTLED)
        wanted, barred, acted = (
            only(moment.next_dose, self.method.doses),
            decisions.closed & False,
            {},
        )
        options = wanted if decisions.candidates is None else wanted | decisions.candidates
        for at, rule in self.rules.items():
            base = trials.current if rule.do == "stay" else self.plan.steps.rises_from(trials)
            too_far = ~self.reach[at][base]
            holds = moment.holds(rule.when, (goes_on | settles) & any_of(too_far & options))
            barred |= too_far & holds[:, None]
            acted[at] = holds & goes_on & any_of(too_far & wanted)
        if barred.any():
            lower(self.method, trials, decisions, barred)
            decisions.stop[settles & (decisions.next_dose != NO_DOSE)] = Stop.SETTLED
        return self._noted(decisions, acted)

    def cautions(self) -> list[Problem]:
        return super().cautions() + [
            Problem(("own_rules", at, "max_increase"), each)
            for at, rule in self.rules.items()
            for each in self._about_the_limit(at, rule)
        ]

    def _about_the_limit(self, position: int, rule: OwnRule) -> Iterator[str]:
        if rule.max_increase is None:
            return
        reach, order, limit = self.reach[position], self.method.order, percent(rule.max_increase)
        if (reach | ~order.at_or_above).all():
            yield f"No rise between these doses is over {limit}, so this rule never acts."
        for step in np.argwhere(order.upper_neighbours & ~reach)[:1]:
            low, high = map(self.plan.grid.in_a_sentence, step)
            yield (
                f"The step from {low} to {high} is over {limit}, so the trial cannot take it "
                "while this rule holds. If it should, add a dose between them."
            )


class OwnEnds(OwnRules):
    effects = ("end",)
    phase = Phase.OWN_END

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        self._net = SafetyNet(settings, method) if settings.safety_net else None

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        holding = self.holding(self.moment(trials, decisions), self._has_dose(trials, decisions))
        ends = np.logical_or.reduce(list(holding.values()))
        decisions.stop[ends] = Stop.SETTLED
        if self._net and ends.any():
            is_unsafe = ends & any_of(self._net.toxic_endings(trials, decisions))
            decisions.stop[is_unsafe], ends = Stop.NOT_YET, ends & ~is_unsafe
        return self._noted(decisions, {at: each & ends for at, each in holding.items()})

    def describe(self, text: MethodText[Any]) -> RuleText:
        return RuleText(endings=self.questions(Stop.SETTLED), cautions=self.cautions())


class OwnPauses(OwnRules):
    """Changes no decision. A simulated trial counts the pause, and the advice carries it out."""

    effects = ("pause",)
    phase = Phase.PAUSE

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        among = (trials.current != NO_DOSE) & (decisions.stop == Stop.NOT_YET)
        among &= self.method.room_in(trials) > 0
        self._noted(decisions, self.holding(self.moment(trials, decisions), among))
        return np.zeros(len(trials), bool)


class OwnSizes(OwnRules):
    effects = ("cohort",)
    phase = Phase.OWN_END
    rank = 1

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        for at in self.rules if isinstance(method, FillsOwnCohorts | DosesBySubgroup) else ():
            raise refusal(
                "This design sets the size of its own cohorts. Remove this rule, or use a design "
                "such as BOIN, the CRM or the BLRM.",
                *("own_rules", at, "do"),
            )

    def sizes(
        self, trials: Trials, dose: Ints, usual: Ints, among: Flags | None = None
    ) -> tuple[Ints, dict[int, Flags]]:
        """Each trial's cohort size at a dose, and the trials in which each rule changed it."""
        holding = self.holding(Moment(self.method, trials, dose), among)
        asked = {at: holds * (self.rules[at].size or 0) for at, holds in holding.items()}
        largest = np.max(list(asked.values()), axis=0)
        size, room = np.where(largest > 0, largest, usual), self.method.room_in(trials)
        has_changed = np.minimum(size, room) != np.minimum(usual, room)
        return size, {at: has_changed & (each == size) for at, each in asked.items()}

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        among, usual = self._has_dose(trials, decisions), decisions.cohort_size
        decisions.cohort_size, acted = self.sizes(trials, decisions.next_dose, usual, among)
        return self._noted(decisions, acted)
