"""The Bayesian broadened-eligibility CRM.

After a CRM for everyone, a patient with the indicators z has the DLT rate q^exp(α + Σ γ z), where q
is the dose's label. Each γ has a spike-and-slab prior.

Silva, dissertation, Columbia University, 2023, chapter 3.
"""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import refusal
from engine.common.wording import number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.methods.subgroups.parts.design import (
    Review,
    SubgroupMethod,
    SubgroupText,
    nearest_target,
)
from engine.designs.methods.subgroups.parts.memory import Learner, Memory, labels_of
from engine.designs.methods.subgroups.parts.settings import IncludeAbove, SubgroupSettings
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


class BeCrmBayes(SubgroupMethod[BeCrmBayesSettings]):
    Settings = BeCrmBayesSettings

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


class BeCrmBayesText(SubgroupText[BeCrmBayesSettings]):
    method: BeCrmBayes
    about = About(
        title="BE-CRM",
        full_name="Bayesian broadened-eligibility CRM",
        summary=(
            "Lets in patients who are usually excluded, learns which of their characteristics "
            "change toxicity, and recommends an MTD for each group."
        ),
        assumes="about 60 patients, and that a characteristic shifts the whole curve.",
        rank=50,
        purpose=Purpose.SUBGROUPS,
        rationale=(
            "It admits patients who are often excluded, and learns whether any of their "
            "characteristics calls for another dose."
        ),
        references=(literature.BROADENED_ELIGIBILITY, literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "In the first stage, follow the CRM. After it, select the characteristics that "
            "matter, and give each patient the dose nearest the target for theirs."
        ),
        suggested_for=("subgroups",),
    )

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        return [
            *self.stage1_in_words(),
            f"The second stage has cohorts of {settings.stage2_cohort_size}. Before each, a "
            "Bayesian model gives the chance that each characteristic changes the DLT rate. Those "
            f"with a chance over {percent(settings.include_above)} are selected, and divide the "
            "patients into subgroups. Each patient gets the dose estimated nearest the target for "
            "their own subgroup. If no characteristic is selected, the CRM goes on for everyone.",
            *self.method.safety.in_words(),
            "At the end, each subgroup is recommended the dose whose DLT rate is likeliest to be "
            f"within {number(100 * settings.mtd_margin)} points of the target. If no "
            "characteristic is selected, the CRM's dose is recommended for all.",
        ]

    def details(self) -> list[Detail]:
        settings = self.settings
        return [
            *self.stage1_details(),
            "In the second stage, a patient's DLT rate depends on their indicators z:",
            Formula("p = q^{exp(α + ∑ γ z)}"),
            *self.indicator_details("toxicity_effect", "DLT rate"),
            "α is normal with mean 0 and variance 1.34. Each γ is normal with mean 0. With equal "
            f"chance, its variance is {precisely(settings.spike_variance)} or "
            f"{precisely(settings.slab_variance)}. Where a direction is stated, only that half of "
            "the prior is kept. A negative γ raises the DLT rate.",
            "An indicator is selected by its posterior chance of the larger variance. Rates are "
            "estimated by putting the posterior means of α and the selected γ into the model.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"include_above": [0.4, 0.5, 0.6], "mtd_margin": [0.1, 0.2]}


METHOD, TEXT = BeCrmBayes, BeCrmBayesText
