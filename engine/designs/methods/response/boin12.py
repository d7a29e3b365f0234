"""BOIN12.

With S the sum of a dose's n utility scores over 100, its utility over 100 is Beta(1 + S,
1 + n − S). Of the neighbours that BOIN's boundaries allow, the next is the likeliest to beat a
benchmark utility.

Lin et al., JCO Precis Oncol 2020;4:1393.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from scipy.special import betainc, betaincc

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import counted, percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import best, first_of, up_to
from engine.designs.core.elimination import FEWEST_TO_CLOSE
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.interval.boin import Boin, BoinText
from engine.designs.methods.interval.parts.design import IntervalSettings
from engine.designs.methods.parts.conflict import DOWN, STAY
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG
from engine.designs.rules.titration import titration_setting
from engine.patients.traits import RESPONSE
from engine.posterior.distinct import at_each_dose, distinct_rows
from engine.study.declared import Kind, Setting
from engine.study.utilities import Utilities, utilities_setting
from engine.study.values import Flag, PatientCount, Rate


class UtilitySettings(IntervalSettings):
    titration: Annotated[Flag, titration_setting(advanced=True)] = False
    bound_mtd: ClassVar[bool] = False  # type: ignore[misc]
    min_efficacy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Lowest response rate that is worth having",
            "A dose that plainly does worse is closed.",
        ),
    ] = 0.25
    utilities: Annotated[
        Utilities, utilities_setting("The design looks for the dose with the best average score.")
    ] = Utilities()
    futility_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Close a dose when this sure that it responds too seldom",
            "It must have three or more patients.",
            advanced=True,
        ),
    ] = 0.9
    hold_at_patients: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "Stop looking higher with this many patients",
            "At a dose whose DLT rate is between the two boundaries.",
            advanced=True,
        ),
    ] = 6


class Boin12Settings(UtilitySettings):
    format_1_keys = ("stop_at_patients",)

    extra_safe: ClassVar[bool] = False  # type: ignore[misc]
    extra_safe_offset: ClassVar[float] = 0  # type: ignore[misc]
    explore_at_patients: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "Try the next dose up after this many patients",
            "If it is open and untried, and the current dose is not too toxic.",
            advanced=True,
        ),
    ] = 9


class Boin12(Boin):
    settings: UtilitySettings
    Settings: ClassVar[type[UtilitySettings]] = Boin12Settings
    needs = Needs(traits=(RESPONSE,))

    def __init__(self, settings: UtilitySettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.explore_at: int = getattr(settings, "explore_at_patients", 0)
        self.scores = settings.utilities.scores
        self.least_utility = float(
            settings.utilities.mean_score(plan.target, settings.min_efficacy)
        )
        self.benchmark = (100 + self.least_utility) / 2

    @property
    def effort(self) -> float:
        return 2

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        utility = self.settings.utilities.mean_score(toxicity, efficacy)
        return CorrectDoses.of_utility(
            utility, toxicity, self.plan.target, efficacy, self.settings.min_efficacy
        )

    def _futile(self, outcomes: Ints) -> Flags:
        patients = outcomes.sum(axis=0)
        chance = at_each_dose(
            lambda _, seen, responses: betainc(
                1.0 + responses, 1.0 + seen - responses, self.settings.min_efficacy
            ),
            patients,
            outcomes[1] + outcomes[3],
            are_alike=True,
        )
        return (patients >= FEWEST_TO_CLOSE) & (chance > self.settings.futility_above + 1e-12)

    def _successes(self, outcomes: Ints) -> Floats:
        return sum(
            score / 100 * counts for score, counts in zip(self.scores, outcomes, strict=True)
        )

    def _utility(self, outcomes: Ints) -> Floats:
        return 100 * (1 + self._successes(outcomes)) / (2 + outcomes.sum(axis=0))

    def promise(self, outcomes: Ints) -> Floats:
        """The chance that each dose's utility is above the benchmark."""
        records = outcomes.reshape(4, -1)
        example, place = distinct_rows(records.T)
        successes, patients = self._successes(records[:, example]), records[:, example].sum(axis=0)
        chances = betaincc(1 + successes, 1 + patients - successes, self.benchmark / 100)
        return chances[place].reshape(outcomes.shape[1:])

    def falls(self, trials: Trials, toxic: Flags) -> Flags:
        return at(toxic, trials.current) | (self.move_in(trials) == DOWN)

    def explores(self, trials: Trials, closed: Flags) -> Flags:
        above = np.minimum(self.plan.steps.above(trials, trials.current), self.doses - 1)
        is_new = (at(trials.patients, above) == 0) & ~at(closed, above)
        return is_new & (at(trials.patients, trials.current) >= (self.explore_at or np.inf))

    def propose(self, trials: Trials) -> Decisions:
        settings, current, outcomes = self.settings, trials.current, trials.outcomes()
        toxic = self.closed(trials.patients, trials.dlts)
        closed, patients = toxic | self._futile(outcomes), at(trials.patients, current)
        holds = (self.move_in(trials) == STAY) & (patients >= settings.hold_at_patients)
        steps = self.plan.steps
        above, below = steps.above(trials, current), steps.below(trials, current)
        near = up_to(np.where(holds, current, above), self.doses) & ~up_to(below - 1, self.doses)
        near &= ~closed & ~steps.withheld(trials)
        promising = highest(best(self.promise(outcomes), near))
        lower = highest(~closed & up_to(current - 1, self.doses))
        lower = np.where((lower == NO_DOSE) & ~at(closed, current), current, lower)
        next_dose = np.select(
            [self.falls(trials, toxic), self.explores(trials, closed)],
            [lower, above],
            promising,
        )
        if conflict := self.conflict(trials):
            capped = highest(~closed & up_to(conflict.next_dose, self.doses))
            next_dose = np.where(conflict.exists & (next_dose > capped), capped, next_dose)
        stop = first_stop((toxic[:, 0], Stop.TOO_TOXIC), (next_dose == NO_DOSE, Stop.FUTILE))
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(next_dose, size, stop, closed, futile=closed & ~toxic)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        return (self.move_in(trials) == DOWN) | self.retreats(trials, trials.current)

    def select(self, trials: Trials) -> Conclusions:
        by_toxicity, outcomes = super().select(trials), trials.outcomes()
        eligible = (
            up_to(by_toxicity.selected, self.doses)
            & (trials.patients > 0)
            & ~self._futile(outcomes)
        )
        return Conclusions(first_of(best(self._utility(outcomes), eligible)), by_toxicity.toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        outcomes = trials.outcomes()
        with np.errstate(invalid="ignore"):
            efficacy = (outcomes[1] + outcomes[3]) / outcomes.sum(axis=0)
        return Estimates(
            {
                "efficacy": efficacy,
                "utility": self._utility(outcomes),
                "utility_probability": self.promise(outcomes),
            },
            {},
            {},
        )


class Boin12Text(BoinText):
    method: Boin12
    judged_by = ("min_efficacy", "utilities")
    about = About(
        title="BOIN12",
        full_name="Bayesian optimal interval phase I/II design",
        summary=(
            "Scores each patient's response and DLT together, and looks for the safe dose with "
            "the best score."
        ),
        assumes="that response is seen in time for the next decision, but no shape for its curve.",
        rank=48,
        purpose=Purpose.RESPONSE,
        rationale=(
            "It weighs response against toxicity by stated utilities, and assumes no model for "
            "either."
        ),
        references=(literature.BOIN12,),
        best_dose=(
            "For BOIN12, the right dose has the highest mean utility among those whose DLT rate "
            "is at or below the target and whose response rate is at or above the minimum."
        ),
        suggested_for=("response",),
        weaknesses=(SELECTS_AN_INACTIVE_DRUG,),
    )
    settings: UtilitySettings

    def reason(self, trial: Trials, decision: Decisions) -> str:
        toxic, current = self.method.closed(trial.patients, trial.dlts), trial.current[0]
        dose = decision.next_dose[0]
        futile = " Every dose within reach is closed, for toxicity or for too few responses."
        if current == NO_DOSE or toxic[0, current]:
            return super().reason(trial, decision) + (
                futile if decision.stop[0] == Stop.FUTILE else ""
            )
        seen = self.outcomes_at(trial, current)
        if dose == NO_DOSE:
            return f"{seen}.{futile}"
        if conflict := self.conflict_in_words(trial):
            return f"{conflict} The dose goes no higher than that."
        if self.method.falls(trial, toxic)[0]:
            return (
                f"{seen}, which calls for a lower "
                f"dose{', but none is open' if dose == current else ''}."
            )
        if self.method.explores(trial, decision.closed)[0]:
            return f"{seen}. That is enough patients to try the next dose up."
        chance = percent(self.method.promise(trial.outcomes())[0, dose], 0)
        return (
            f"{seen}. No open dose within reach is more promising than {self.label(dose)}. Its "
            f"chance of a mean score above {self.method.benchmark:.4g} is {chance}."
        )

    def derived(self) -> dict[str, Any]:
        return {
            "interval": list(self.method.interval),
            "boundaries": list(self.method.boundaries),
            "utility_benchmark": self.method.benchmark,
        }

    def cautions(self) -> list[Problem]:
        return super().cautions() + self.settings.utilities.cautions()

    def choices(self) -> list[tuple[str, str]]:
        high = percent(self.method.boundaries[1], 2)
        untried = (
            f"{counted(self.method.explore_at, 'patient')} here, and the next dose is untried:"
        )
        return [
            (f"DLT rate here {high} or more:", "go down to an open dose"),
            *[(untried, "go up")] * bool(self.method.explore_at),
            ("Otherwise:", "give the most promising open dose within reach"),
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"hold_at_patients": [3, 6, 9], "explore_at_patients": [6, 9, 12]}

    def endings(self) -> dict[Stop, str]:
        return {Stop.FUTILE: "is every dose within reach closed, some for too few responses"}

    def move_in_words(self) -> str:
        settings, (low, high) = self.settings, (percent(rate, 2) for rate in self.method.boundaries)
        return (
            f"{settings.utilities.in_words()} A dose's utility is its true mean score. If the DLT "
            f"rate at the current dose is {high} or more, the next cohort gets the highest open "
            "dose below it, or stays if there is none. If the rate is lower, and the dose has "
            f"{counted(self.method.explore_at, 'patient')} or more, the next cohort tries the next "
            "dose up, provided that it is open and untried. In all other cases, the current dose "
            "and its two neighbours are compared. The next cohort gets the open one that is "
            f"likeliest to have a utility above {self.method.benchmark:.4g}. The dose above is "
            f"left out if the current one has {settings.hold_at_patients} or more patients and a "
            f"DLT rate above {low}."
        )

    def utility_details(self) -> list[Detail]:
        return [
            "Let S be the sum of the patients' scores at a dose, divided by 100. Its utility U has "
            "this posterior, which also holds at an untried dose:",
            Formula("{U}/{100} ~ Beta(1 + S, 1 + n − S)"),
        ]

    def details(self) -> list[Detail]:
        return [
            *self.move_details(),
            *self.utility_details(),
            f"The utility to beat, {precisely(self.method.benchmark)}, lies halfway from 100 to "
            "the mean score of a dose that just meets the target and the lowest worthwhile "
            "response rate. Of doses equally likely to beat it, the higher is given. With m "
            "responses, the response rate has the posterior Beta(1 + m, 1 + n − m).",
            *self.selection_details(),
            "That gives the MTD, for which only a closure for toxicity counts. Of doses with the "
            "same posterior mean utility, the lower is selected.",
        ]

    def closing_in_words(self, measure: str = "DLT rate") -> list[str]:
        settings = self.settings
        return [
            *super().closing_in_words(),
            f"A dose with {FEWEST_TO_CLOSE} or more patients is also closed if the chance that "
            f"its response rate is below {percent(settings.min_efficacy)} is over "
            f"{percent(settings.futility_above)}. That closes no other dose. If no dose within "
            "reach is open, the trial stops for futility.",
        ]

    def selection_in_words(self) -> str:
        return (
            "At the end, the MTD is the dose nearest the target after isotonic regression. Of the "
            "open, tried doses at or below it, the one with the highest posterior mean utility is "
            "selected."
        )


METHOD, TEXT = Boin12, Boin12Text
