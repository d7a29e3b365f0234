"""The BLRM with a second, parallel curve for events of grade 2 or more.

With the DLT rate p, the rate of a DLT or a lesser event is q, where logit q = logit p + δ. A
patient adds 1 − q, q − p or p to the likelihood.

The curve for p: Neuenschwander, Branson and Gsponer, Stat Med 2008;27:2420. The prior of δ is
Dosecraft's own.
"""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from engine.common.arrays import Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Estimates
from engine.designs.core.details import Detail
from engine.designs.core.draws import is_near_thing
from engine.designs.core.needs import Needs
from engine.designs.core.outcomes import GRADED, LESSER_EVENT, Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.overdose.blrm import BANDS_UNCONFIRMED, Blrm, BlrmText, Chances
from engine.designs.methods.overdose.parts.blrm_settings import BlrmSettings
from engine.patients.traits import GRADE
from engine.posterior import outcome_models
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING, Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.values import Number, Rate


class OrdinalSettings(BlrmSettings):
    borrow: ClassVar[None] = None  # type: ignore[misc]
    grade2_limit: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Also limit the rate of grade 2 or worse",
            "DLTs count in it. A dose is closed while its chance of passing this rate is above "
            "the risk of an overdose that you accept.",
            when_on=0.6,
        ),
    ] = None
    gap_prior: Annotated[
        tuple[Annotated[Number, Field(ge=-5, le=3)], Annotated[Number, Field(ge=0.01, le=3)]],
        Setting(
            Kind.NUMBER_PAIR,
            "Prior of the gap between the two curves",
            "The mean and the standard deviation of the logarithm of the gap in log odds.",
            advanced=True,
        ),
    ] = (0, 0.7)


def _outcomes(trials: Trials) -> tuple[Ints, ...]:
    none, lesser, *_ = trials.categories()
    return none, lesser, trials.dlts


class BlrmOrdinal(Blrm):
    Settings: ClassVar[type[OrdinalSettings]] = OrdinalSettings
    settings: OrdinalSettings
    needs = Needs(traits=(GRADE,))

    def __init__(self, settings: OrdinalSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self._cut_rates = [0] * len(self.cuts)
        if settings.grade2_limit:
            self.cuts.append(settings.grade2_limit)
            self._cut_rates.append(1)
            self.risk_limits["grade2_overdose"] = settings.overdose_limit

    @cached_property
    def points(self) -> WeightedPoints:
        means, sds, correlation = self.prior.values()
        model = outcome_models.ordinal(
            self.model.labels[0], means, sds, correlation, self.settings.gap_prior
        )
        grade = Grade.of(2**17, 2 * self.doses, self.plan.is_live, self.plan.fineness)
        return WeightedPoints(model, self.cuts, grade, self._cut_rates)

    @property
    def effort(self) -> float:
        return 3 * self.doses * self.plan.fineness / self.plan.cohort_size

    def chances(self, trials: Trials, *, selects: bool = False) -> Chances:
        reach, cuts = self.within_reach(trials, selects=selects), len(self.cuts)

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            found = self.chances_from(summaries[-cuts:], {})
            generous, strict = (
                self.chosen(found.on_target, reach[rows] & ~self.closed(found, margin))
                for margin in (doubt, -doubt)
            )
            if self.settings.choose == "highest":
                return generous != strict
            among = reach[rows] & ~self.closed(found)
            return (generous != strict) | is_near_thing(found.on_target, among, 0, doubt, ROUNDING)

        found = self.points.summarise_outcomes(
            _outcomes(trials), is_close, with_rates=selects or self.plan.is_live
        )
        rates = dict(zip(("toxicity", "toxicity_grade2"), found[:-cuts], strict=False))
        return self.chances_from(found[-cuts:], rates)

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.points.weighted(np.swapaxes(_outcomes(trial), 0, 1)[0]).curves[0]

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.points.chances_above(rate, _outcomes(trials))

    def ranges(self, trials: Trials) -> Floats:
        each_trial = np.swapaxes(_outcomes(trials), 0, 1)
        return np.array(
            [
                self.points.weighted(each, 2**15).curves[0].quantiles([0.05, 0.95])
                for each in each_trial
            ]
        )

    def estimate(self, trials: Trials) -> Estimates:
        found, rates = super().estimate(trials), self.chances(trials, selects=True).rates
        return replace(
            found, per_dose=found.per_dose | {"toxicity_grade2": rates["toxicity_grade2"]}
        )


class BlrmOrdinalText(BlrmText):
    method: BlrmOrdinal
    about = About(
        title="Ordinal BLRM",
        full_name="BLRM that also learns from grade 2 events",
        summary=(
            "A BLRM for which a grade 2 event is a warning that DLTs are near. It still aims at "
            "your DLT rate."
        ),
        assumes="what the BLRM does, and that lesser events rise with dose in step with DLTs.",
        rank=41,
        rationale=(
            "It fits a dose-toxicity curve to all patients, learns from lesser events as well as "
            "DLTs, and limits the chance that any cohort is overdosed."
        ),
        references=(literature.BLRM,),
        next_dose=BlrmText.about.next_dose,
        suggested_for=("grades",),
        purpose=Purpose.GRADES,
        unconfirmed=(BANDS_UNCONFIRMED,),
    )
    settings: OrdinalSettings

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        return GRADED[0], LESSER_EVENT, GRADED[1]

    def risk_in_words(self, key: str) -> str:
        if key == "grade2_overdose" and self.settings.grade2_limit:
            return f"has a rate of grade 2 or worse above {percent(self.settings.grade2_limit)}"
        return super().risk_in_words(key)

    def model_in_words(self) -> list[str]:
        return [
            "The model also has a parallel curve for the chance of a DLT or any other "
            "treatment-related event of grade 2 or more. So such events raise the estimated DLT "
            "rates, even before there is a DLT. Each patient's worst grade in the window is "
            "recorded."
        ]

    def model_details(self) -> list[Detail]:
        mean, sd = map(precisely, self.settings.gap_prior)
        return [
            "The chance q of a DLT, or of another event of grade 2 or more, is given by:",
            Formula("logit q = logit p + δ"),
            f"Independently of α and β, ln δ has a normal prior with mean {mean} and standard "
            f"deviation {sd}. A patient's factor in the likelihood is p after a DLT, q − p after "
            "another event of grade 2 or more, and otherwise 1 − q.",
        ]


METHOD, TEXT = BlrmOrdinal, BlrmOrdinalText
