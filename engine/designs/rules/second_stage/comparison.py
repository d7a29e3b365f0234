"""A second stage that randomises patients between the MTD and the doses just below it."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.problems import refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed, number, percent, short_of_certain
from engine.designs.core import literature
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.draws import best, first_of
from engine.designs.core.plan import Plan
from engine.designs.rules.second_stage.binomial import ROUNDING
from engine.designs.rules.second_stage.merit import merit
from engine.designs.rules.second_stage.stage import Arms, Counts, StageRule
from engine.posterior.distinct import at_each_dose
from engine.posterior.isotonic import isotonic_rows
from engine.study.second_stage import SecondStage

NO_SUBSTITUTE = "Dosecraft's draw is no substitute for a validated randomisation service."


class DoseComparison(StageRule):
    is_randomised = True
    least_efficacy: float
    """The lowest true response rate of an acceptable dose."""

    def utility(self, arms: Arms, own: Counts) -> Floats:
        counts, scores = own + arms.earlier, self.settings.utilities.scores
        neither, response, dlt, both = scores
        total = (
            neither * counts.patients
            + (response - neither) * counts.responses
            + (dlt - neither) * counts.dlts
            + (both - response - dlt + neither) * counts.both
        )
        return (total + scores.mean()) / (counts.patients + 1)

    def final_dose(self, arms: Arms, own: Counts) -> Ints:
        if self.settings.choose == "utility":
            return first_of(best(self.utility(arms, own), arms.live))
        counts = own + arms.earlier
        rates = counts.responses / np.maximum(counts.patients, 1).astype(float)
        return first_of(best(rates, arms.live, self.settings.margin + SLACK))

    def figures(self, arms: Arms, own: Counts) -> dict[str, Floats]:
        return {"utility": self.utility(arms, own)}

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        merits = self.settings.utilities.mean_score(toxicity, efficacy)
        if self.settings.choose == "noninferiority":
            is_fit = (toxicity <= self.limit + SLACK) & (efficacy >= self.least_efficacy - SLACK)
            is_near = efficacy >= efficacy[is_fit].max(initial=0) - self.settings.margin - SLACK
            merits = is_near / np.arange(1, len(toxicity) + 1)
        return CorrectDoses.of_utility(merits, toxicity, self.limit, efficacy, self.least_efficacy)

    @property
    def boundaries_caption(self) -> str:
        return (
            "Boundaries of the second stage: the counts that drop an arm, before any averaging "
            "with another arm."
        )

    def _allocation_in_words(self) -> str:
        below = "the dose" if self.arms == 2 else f"the {self.arms - 1} doses"
        earlier = (
            " Escalation's patients at the same dose, backfill included, take places in their arm "
            "and count in its tests. They were not randomised."
        )
        return (
            f"Patients are randomised between that dose and {below} just below it, as far as there "
            "are lower doses. Each arm has "
            f"{counted(self.size, 'place')}.{earlier if self.settings.use_stage_one else ''} Each "
            "patient is drawn to an arm with a chance in proportion to its places left. The draw "
            "is not stratified."
        )

    def _choice_in_words(self) -> str:
        settings = self.settings
        choice = (
            "the admissible dose with the highest utility, or the lower on a tie. "
            f"{settings.utilities.in_words()} The utility of n patients is the sum of their scores "
            f"plus {number(settings.utilities.scores.mean())}, over n + 1."
        )
        if settings.choose == "noninferiority":
            choice = (
                "the lowest admissible dose whose observed response rate is within "
                f"{number(100 * settings.margin)} points of the best admissible one."
            )
        return f"The recommended phase II dose is {choice} With no admissible dose there is no go."

    def best_in_words(self) -> str:
        settings = self.settings
        rate = f"above {percent(settings.null_efficacy or 0)}"
        if not settings.null_efficacy:
            rate = f"of at least {percent(settings.min_efficacy)}"
        merit = "has the highest mean score"
        if settings.choose == "noninferiority":
            merit = (
                f"is the lowest within {number(100 * settings.margin)} points of the best response"
            )
        return (
            f"For a randomised comparison, the best dose {merit} among those with a DLT rate of "
            f"at most {percent(self.limit)} and a response rate {rate}."
        )


class Randomised(DoseComparison):
    """A randomised comparison of doses, after BARD and U-BOIN."""

    name = "Randomised comparison"
    references = (literature.BARD, literature.U_BOIN)

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.size, self.arms, self.looks = settings.size, settings.arms, settings.looks or ()
        self.least_efficacy = settings.min_efficacy

    def _overdose(self, _: Any, patients: Any, dlts: Any) -> Floats:
        return betaincc(0.5 + dlts, 0.5 + patients - dlts, self.limit)

    def _futility(self, _: Any, patients: Any, responses: Any) -> Floats:
        return betainc(0.5 + responses, 0.5 + patients - responses, self.settings.min_efficacy)

    def _chances(self, arms: Arms, own: Counts) -> tuple[Floats, Floats]:
        counts = own + arms.earlier
        overdose = at_each_dose(self._overdose, counts.patients, counts.dlts, are_alike=True)
        return (
            isotonic_rows(overdose, (counts.patients + 1.0) * arms.doses),
            at_each_dose(self._futility, counts.patients, counts.responses, are_alike=True),
        )

    def _fail(self, overdose: Floats, futility: Floats) -> tuple[Flags, Flags]:
        return (
            overdose > (self.settings.eliminate_above or np.inf) + ROUNDING,
            futility > self.settings.futility_above + ROUNDING,
        )

    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        return self._fail(*self._chances(arms, own))

    def figures(self, arms: Arms, own: Counts) -> dict[str, Floats]:
        overdose, futility = self._chances(arms, own)
        return super().figures(arms, own) | {"overdose": overdose, "futility": futility}

    def derived(self) -> dict[str, Any]:
        return {"patients": self.size}

    def boundaries(self, arms: Arms | None = None) -> Table:
        """An arm's size at an early look is not known in advance, so then each has a row."""
        sizes = set(range(1, self.size) if self.looks else ()) | {self.size}
        if arms is not None:
            sizes |= set((arms.places + arms.earlier.patients)[arms.doses].tolist())
        rows = []
        for size in sorted(sizes):
            counts = np.arange(size + 1)
            toxic, futile = map(
                np.flatnonzero,
                self._fail(self._overdose(0, size, counts), self._futility(0, size, counts)),
            )
            dlts = f"{toxic[0]} or more" if len(toxic) else "–"
            responses = "–" if not len(futile) else f"{futile[-1]} or fewer" if futile[-1] else "0"
            rows.append([Cell(str(size), value=size), Cell(dlts), Cell(responses)])
        pooled = "Before pooling. If a lower arm looks more toxic than a higher, both are averaged."
        headings = Cell("Patients in an arm"), Cell("Drop with DLTs", help=pooled)
        return Table([*headings, Cell("Drop with responses")], rows)

    def in_words(self) -> list[str]:
        settings = self.settings
        when = "When every place is filled"
        if self.looks:
            when = f"After {listed(self.looks)} patients in all, and when every place is filled"
        toxicity = "The looks do not monitor toxicity."
        if settings.eliminate_above:
            toxicity = (
                "An arm is also dropped if the chance that its DLT rate exceeds "
                f"{percent(self.limit)} is over {percent(settings.eliminate_above)}. If that "
                "chance is higher at a lower dose, the arms are first given their average, with "
                "weights of n + 1 for n patients."
            )
        return [
            self.top_in_words(),
            self._allocation_in_words(),
            f"{when}, enrolment pauses until all outcomes are known, and each arm is tested. Each "
            "rate has a Beta(0.5, 0.5) prior. An arm is dropped if the chance that its response "
            f"rate is below {percent(settings.min_efficacy)} is over "
            f"{percent(settings.futility_above)}. {toxicity} The arms that are left at the end are "
            "admissible.",
            self._choice_in_words(),
            "This comparison chooses a dose. It is not sized to show that the doses differ, and "
            "has no stated type I error. The simulation gives its chances of a go and of the best "
            "dose.",
        ]

    def why_dropped(self, arms: Arms, own: Counts, dose: int, *, is_toxic: bool) -> str:
        counts, (overdose, futility) = own + arms.earlier, self._chances(arms, own)
        events, noun, side, chance = (
            (counts.dlts, "DLT", f"above {percent(self.limit)}", overdose)
            if is_toxic
            else (counts.responses, "response", f"below {percent(self.least_efficacy)}", futility)
        )
        return (
            f"{self.plan.grid.in_a_sentence(dose)} had {counted(events[0, dose], noun)} in "
            f"{counts.patients[0, dose]}. The chance that its {noun} rate is {side} is "
            f"{short_of_certain(chance[0, dose])}."
        )


class MeritComparison(DoseComparison):
    name = "Randomised comparison (MERIT)"
    references = (literature.MERIT,)
    arms = 2

    def __init__(self, settings: SecondStage, plan: Plan) -> None:
        super().__init__(settings, plan)
        toxic, null, good = settings.null_toxicity, settings.null_efficacy, settings.good_efficacy
        assert toxic
        assert null
        assert good
        if toxic <= self.limit:
            raise refusal(
                f"Enter a rate above the {percent(self.limit)} that you can accept.",
                "null_toxicity",
            )
        found = merit(
            (self.limit, toxic),
            (good, null),
            settings.correlation,
            (settings.alpha, settings.power),
            settings.size,
            is_strict=settings.power_kind == "only_good",
        )
        if found is None:
            raise refusal(
                f"No size of up to {settings.size} for each dose has these error rates. Allow more "
                "patients, accept larger errors, or set the good and the bad rates further apart.",
                "patients",
            )
        self.found, self.size, self.least_efficacy = found, found.patients, null + 2 * SLACK

    def failures(self, arms: Arms, own: Counts) -> tuple[Flags, Flags]:
        # An arm that the safety net has cut short is not compared with the other.
        is_full = arms.doses & (own.patients >= self.size)
        dlts, responses = (
            np.where(is_full, isotonic_rows(each.astype(float), is_full * 1.0), each)
            for each in (own.dlts, own.responses)
        )
        return dlts > self.found.max_dlts, responses < self.found.min_responses

    def derived(self) -> dict[str, Any]:
        return asdict(self.found)

    def boundaries(self, arms: Arms | None = None) -> Table:
        found = self.found
        headings = "Patients in an arm", "Drop with DLTs", "Drop with responses"
        row = str(self.size), f"More than {found.max_dlts}", f"Fewer than {found.min_responses}"
        return Table(list(map(Cell, headings)), [list(map(Cell, row))])

    def in_words(self) -> list[str]:
        settings, found = self.settings, self.found
        aim = "a good dose is admissible" + (
            " and no other is" if settings.power_kind == "only_good" else ""
        )
        toxic, null, good = (
            percent(each or 0)
            for each in (settings.null_toxicity, settings.null_efficacy, settings.good_efficacy)
        )
        return [
            self.top_in_words(),
            self._allocation_in_words(),
            "The arms are tested once, when all outcomes are known. If the lower dose has more "
            "DLTs than the higher, both are given the mean of the two counts. The same is done for "
            f"responses. A dose is admissible with at most {counted(found.max_dlts, 'DLT')} and at "
            f"least {counted(found.min_responses, 'response')}.",
            self._choice_in_words(),
            f"A good dose has a DLT rate of {percent(self.limit)} and a response rate of {good}. A "
            f"dose with a DLT rate of {toxic}, or a response rate of {null}, is not good. The type "
            "I error, which is the largest chance that a dose is admissible when neither is good, "
            f"is {percent(found.type_one_error, 1)}. The power, which is the least chance that "
            f"{aim}, is {percent(found.power, 1)}. These figures are exact for these tests, with a "
            f"correlation of {number(settings.correlation)} between the normal scores of DLT and "
            "response.",
        ]

    def why_dropped(self, arms: Arms, own: Counts, dose: int, *, is_toxic: bool) -> str:
        found = self.found
        count, noun = (own.dlts, "DLT") if is_toxic else (own.responses, "response")
        bound = f"at most {found.max_dlts}" if is_toxic else f"at least {found.min_responses}"
        alone = (
            count[0, dose] > found.max_dlts if is_toxic else count[0, dose] < found.min_responses
        )
        return (
            f"{self.plan.grid.in_a_sentence(dose)} had {counted(count[0, dose], noun)} in "
            f"{own.patients[0, dose]}, and needed {bound}"
            f"{'' if alone else ' when averaged with the other arm'}."
        )
