"""The frequentist broadened-eligibility CRM. Silva, dissertation, chapter 3."""

from typing import Annotated, Any

import numpy as np

from engine.common.arrays import Flags, Floats, Ints
from engine.common.wording import percent
from engine.designs.contract.design import About
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.subgroups.parts.design import (
    MOST_SELECTED,
    Memory,
    Review,
    SubgroupDecider,
    SubgroupDesign,
    SubgroupSettings,
    nearest_target,
)
from engine.posterior.curves import expit, logit
from engine.posterior.subgroup_models import logistic_fit
from engine.study.settings import Kind, Setting
from engine.study.values import Rate

_INTERCEPT = 3.0
_COHORT = 3


class BeCrmFrequentistSettings(SubgroupSettings):
    alpha: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Significance level for using a characteristic",
            "It tightens as more are selected. A lower value gives fewer false subgroups.",
        ),
    ] = 0.2


class BeCrmFrequentistDecider(SubgroupDecider[BeCrmFrequentistSettings]):
    def __init__(self, settings: BeCrmFrequentistSettings, plan: Plan) -> None:
        super().__init__(settings, plan, model="logistic")

    @property
    def stage2_cohort_size(self) -> int:
        return _COHORT

    @property
    def effort(self) -> float:
        return 10 + 8 * len(self.indicators)

    def _fit(
        self, trials: Trials, labels: Floats, sizes: Ints, columns: Flags
    ) -> tuple[Floats, Floats]:
        """Fit the dose beside `columns`, as [trial, patient, column], to the first rows."""
        history = trials.history
        counted = trials.known() & (np.arange(history.dose.shape[1]) < sizes[:, None])
        design = np.dstack(
            [np.take_along_axis(labels, history.dose.astype(np.intp), axis=1), columns]
        )
        return logistic_fit(design, history.dlt, counted, _INTERCEPT)

    def _reselect(self, trials: Trials, labels: Floats, sizes: Ints, selected: Flags) -> Flags:
        """One step forwards and one back."""
        assert trials.history.levels is not None
        indicators, total = self.indicators.of(trials.history.levels), len(self.indicators)
        trial, alpha, selected = np.arange(len(trials)), self.settings.alpha, selected.copy()
        alone = [
            self._fit(trials, labels, sizes, indicators[..., [each]])[1][:, 1]
            for each in range(total)
        ]
        p_values, count = np.where(selected, np.inf, np.transpose(alone)), selected.sum(axis=1)
        joins = (p_values.min(axis=1) < alpha * (total - count) / total) & (count < MOST_SELECTED)
        selected[trial, p_values.argmin(axis=1)] |= joins
        together = self._fit(trials, labels, sizes, indicators & selected[:, None])[1][:, 1:]
        p_values = np.where(selected, together, -1)
        selected[trial, p_values.argmax(axis=1)] &= (
            p_values.max(axis=1) * selected.sum(axis=1) <= alpha
        )
        return selected

    def _catch_up(self, trials: Trials, labels: Floats, memories: list[Memory]) -> Flags:
        """The selection depends on its own past, so each cohort's step is taken in turn."""
        selected = np.array(
            [np.isin(np.arange(len(self.indicators)), each.selected) for each in memories]
        )
        reviewed = np.array([each.reviewed for each in memories])
        first_stage = trials.rows_through(self.settings.stage1_patients)
        while len(self.indicators) and len(behind := np.flatnonzero(reviewed < trials.enrolled)):
            following = np.where(reviewed > 0, reviewed + _COHORT, first_stage)
            reviewed = np.minimum(following, trials.enrolled)
            selected[behind] = self._reselect(
                trials.take(behind), labels[behind], reviewed[behind], selected[behind]
            )
        for memory, chosen, size in zip(memories, selected, reviewed.tolist(), strict=True):
            memory.selected, memory.reviewed = np.flatnonzero(chosen).tolist(), size
        return selected

    def review(self, trials: Trials, rows: Ints, is_final: bool) -> list[Review]:
        memories, these = self.memories(trials, rows), trials.take(rows)
        assert these.history.levels is not None
        labels = logit(np.array([each.labels for each in memories])) - _INTERCEPT
        columns = (
            self.indicators.of(these.history.levels)
            & self._catch_up(these, labels, memories)[:, None]
        )
        estimates, reviews = self._fit(these, labels, these.enrolled, columns)[0], []
        for row, (memory, fit) in enumerate(zip(memories, estimates, strict=True)):
            if not memory.selected:
                reviews.append(Review(None))
                continue
            strata = self.indicators.strata(memory.selected)
            toxicity = expit(
                _INTERCEPT + fit[0] * labels[row] + (strata.indicators @ fit[1:])[:, None]
            )
            # A curve that falls with dose says nothing of the MTD, so it gives the lowest dose.
            doses = nearest_target(toxicity, self.plan.target) * (fit[0] > 0)
            regimen = Regimen(strata, self.one_dose_each(doses, these, row), memory.open_levels)
            reviews.append(Review(regimen, toxicity=toxicity))
        return reviews


class BeCrmFrequentist(BeCrmFrequentistDecider, SubgroupDesign[BeCrmFrequentistSettings]):
    about = About(
        title="BE-CRM frequentist",
        full_name="Frequentist broadened-eligibility CRM",
        summary="Picks the characteristics that change toxicity by significance tests. It needs no "
        "prior for them, but finds real differences less often than the Bayesian form.",
        assumes="about 60 patients, and that a characteristic shifts the whole curve.",
        rank=51,
        rationale=(
            "It admits patients who are often excluded, and tests whether any of their "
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
            "In the first stage, follow the CRM. After it, test the characteristics, and give "
            "each patient the dose nearest the target for theirs."
        ),
        suggested_for=("subgroups",),
    )
    Settings = BeCrmFrequentistSettings

    def rules_in_words(self) -> list[str]:
        alpha = percent(self.settings.alpha)
        return [
            *self.stage1_in_words(),
            f"The second stage has cohorts of {_COHORT}. It fits logit P(DLT) = 3 + β (logit p − "
            "3) + Σ γ z by maximum likelihood, where each z indicates one level of a "
            "characteristic.",
            "Before each cohort, with q of the M indicators selected, each of the others is tested "
            "alone beside the dose, and the strongest is added if its Wald p-value is below "
            f"{alpha} × (M − q)/M. Those selected are then fitted together, and the weakest is "
            f"dropped if its p-value is above {alpha}/q.",
            *self.safety.in_words(),
            "Each patient gets the dose that the joint fit puts nearest the target for their own "
            "pattern, or the CRM's dose if no indicator is selected. The final recommendation "
            "follows the same rule.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"alpha": [0.05, 0.1, 0.2, 0.3]}


METHOD = BeCrmFrequentist
