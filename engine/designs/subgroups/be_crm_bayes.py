"""The Bayesian broadened-eligibility CRM. Silva, dissertation, chapter 3."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import percent
from engine.designs.contract.design import About
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.subgroups.parts.design import (
    Review,
    SubgroupDecider,
    SubgroupDesign,
    nearest_target,
)
from engine.designs.subgroups.parts.memory import Learner, Memory, labels_of
from engine.designs.subgroups.parts.settings import IncludeAbove, SubgroupSettings
from engine.posterior.particles import Sample, Swarm
from engine.posterior.spike_and_slab import Outcomes, ToxicityModel
from engine.study.declared import Kind, Setting
from engine.study.indicators import Strata
from engine.study.values import Number, PatientCount, Rate

_SWARM = Swarm(768, 1, 0.3)
Variance = Annotated[Number, Field(ge=1e-4, le=10)]


class BeCrmBayesSettings(SubgroupSettings):
    include_above: IncludeAbove = 0.5
    stage2_cohort_size: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "Cohort size in the second stage",
            "Each patient of a cohort gets the dose for their own characteristics.",
        ),
    ] = 1
    mtd_margin: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Margin for the final choice",
            "Each subgroup gets the dose likeliest to be within this many points of the target.",
            advanced=True,
        ),
    ] = 0.2
    spike_variance: Annotated[
        Variance,
        Setting(
            Kind.NUMBER,
            "Prior variance of an effect that does not matter",
            "The spike.",
            advanced=True,
        ),
    ] = 1 / 30
    slab_variance: Annotated[
        Variance,
        Setting(
            Kind.NUMBER, "Prior variance of an effect that matters", "The slab.", advanced=True
        ),
    ] = 1 / 3


class BeCrmBayesDecider(SubgroupDecider[BeCrmBayesSettings]):
    def __init__(self, settings: BeCrmBayesSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        if settings.slab_variance <= settings.spike_variance:
            raise refusal("Make this larger than the spike's variance.", "slab_variance")
        # A negative coefficient raises the DLT rate.
        signs, each_alone = (
            -self.indicators.signs("toxicity_effect"),
            np.arange(len(self.indicators)),
        )
        self.model = ToxicityModel(
            each_alone, signs, settings.spike_variance**0.5, settings.slab_variance**0.5
        )
        self._learner = Learner(plan, _SWARM, lambda _: self.model, self._outcomes)

    @property
    def stage2_cohort_size(self) -> int:
        return self.settings.stage2_cohort_size

    @property
    def effort(self) -> float:
        return 70 * self.plan.fineness

    def _outcomes(self, trials: Trials, rows: Ints, memories: list[Memory]) -> Outcomes:
        history = trials.history
        assert history.levels is not None
        labels = -np.log(labels_of(memories)).astype(np.float32)
        return Outcomes(
            np.take_along_axis(labels, history.dose[rows], axis=1),
            self.indicators.of(history.levels[rows]),
            history.dlt[rows],
            trials.known()[rows].astype(float),
        )

    def review(self, trials: Trials, rows: Ints, is_final: bool) -> Iterator[Review]:
        self.memories(trials, rows)
        for these, memories, sample in self._learner.samples(trials, rows):
            inclusion, labels = sample.inclusion, labels_of(memories)
            means, sizes = sample.mean(sample.values).astype(float), sample.effective_size
            for at, strata in self.by_strata(
                self.likeliest(inclusion, self.settings.include_above)
            ):
                for each in at.tolist():
                    memories[each].selected = strata.selected
                if not strata.selected:
                    yield Review(these[at], None, inclusion[at], effective_size=sizes[at])
                    continue
                shifts = (strata.indicators * means[at, None, 1:]).sum(axis=2)
                toxicity = labels[at, None] ** np.exp(means[at, :1] + shifts)[..., None]
                doses = nearest_target(toxicity, self.plan.target)
                if is_final:
                    near = self._chances_near_target(sample[at], labels[at], strata)
                    doses = np.where(near.max(axis=2) > 0, near.argmax(axis=2), doses)
                regimens = [
                    Regimen(strata, each, self.indicators.all_open)
                    for each in self.one_dose_each(doses, trials, these[at])
                ]
                yield Review(these[at], regimens, inclusion[at], toxicity, None, sizes[at])

    def _chances_near_target(self, sample: Sample, labels: Floats, strata: Strata) -> Floats:
        def of(pattern: Floats) -> Floats:
            rates = self.model.rates(sample.values, -np.log(labels), pattern[None])
            return sample.mean(abs(rates - self.plan.target) < self.settings.mtd_margin)

        return np.hstack([of(each) for each in strata.indicators])


class BeCrmBayes(BeCrmBayesDecider, SubgroupDesign[BeCrmBayesSettings]):
    about = About(
        title="BE-CRM",
        full_name="Bayesian broadened-eligibility CRM",
        summary=(
            "Lets in patients who are usually excluded, learns which of their characteristics "
            "change toxicity, and recommends an MTD for each group."
        ),
        assumes="about 60 patients, and that a characteristic shifts the whole curve.",
        rank=50,
        rationale=(
            "It admits patients who are often excluded, and learns whether any of their "
            "characteristics calls for another dose."
        ),
        references=(
            (
                "Silva. Dose optimization methods for novel cancer therapies in the presence of "
                "patient heterogeneity. Dissertation, chapter 3."
            ),
            "O'Quigley, Pepe and Fisher. Biometrics 1990;46:33.",
            "Lee and Cheung. Clin Trials 2009;6:227.",
        ),
        next_dose=(
            "In the first stage, follow the CRM. After it, select the characteristics that "
            "matter, and give each patient the dose nearest the target for theirs."
        ),
        suggested_for=("subgroups",),
    )
    Settings = BeCrmBayesSettings

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        return [
            *self.stage1_in_words(),
            "In the second stage a patient's DLT rate is p^exp(α + Σ γ z), where each z indicates "
            "one level of a characteristic. α is normal with mean 0 and variance 1.34. With equal "
            f"chance, each γ has variance {settings.spike_variance:.3g} or "
            f"{settings.slab_variance:.3g}, and keeps to its expected direction if one is stated.",
            f"Before each cohort of {settings.stage2_cohort_size}, the indicators whose chance of "
            f"the larger variance is over {percent(settings.include_above)} are selected. Each "
            "patient gets the dose estimated nearest the target for their own pattern of them. "
            "With none selected, the CRM goes on.",
            *self.safety.in_words(),
            "At the end, each pattern is recommended the dose likeliest to be within "
            f"{100 * settings.mtd_margin:g} points of the target. With none selected, the CRM's "
            "dose is recommended for all.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"include_above": [0.4, 0.5, 0.6], "mtd_margin": [0.1, 0.2]}


METHOD = BeCrmBayes
