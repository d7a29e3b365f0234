"""The frequentist broadened-eligibility CRM.

After a CRM for everyone, a patient with the indicators z has logit p = 3 + β (logit q − 3) + Σ γ z,
where q is the dose's label. Wald tests add and drop the indicators.

Silva, dissertation, Columbia University, 2023, chapter 3.
"""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from scipy.special import expit

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen
from engine.designs.core.trials import Trials
from engine.designs.methods.subgroups.parts.design import (
    MOST_SELECTED,
    Review,
    SubgroupMethod,
    SubgroupText,
    nearest_target,
)
from engine.designs.methods.subgroups.parts.memory import Memory, labels_of
from engine.designs.methods.subgroups.parts.settings import SubgroupSettings
from engine.posterior.curves import logit
from engine.posterior.regressions import logistic_fit
from engine.study.declared import Kind, Setting
from engine.study.values import Rate

_INTERCEPT = 3.0
_COHORT = 3


def _first_at(p_values: Floats, wanted: Floats) -> Ints:
    """Characteristics with like counts tie, and one computer rounds unlike another."""
    return np.isclose(p_values, wanted[:, None], rtol=SLACK, atol=0).argmax(axis=1)


class BeCrmFrequentistSettings(SubgroupSettings):
    alpha: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Significance level for using a characteristic",
            "It tightens as more are selected. A lower value gives fewer false subgroups.",
        ),
    ] = 0.2


class BeCrmFrequentist(SubgroupMethod[BeCrmFrequentistSettings]):
    Settings = BeCrmFrequentistSettings

    def __init__(self, settings: BeCrmFrequentistSettings, plan: Plan) -> None:
        super().__init__(settings, plan, model="logistic")

    @property
    def stage2_cohort_size(self) -> int:
        return _COHORT

    @property
    def effort(self) -> float:
        return 10 + 3 * len(self.indicators)

    def _together(
        self, trials: Trials, labels: Floats, counted: Flags, selected: Flags
    ) -> tuple[Floats, Floats]:
        """The estimates and p-values of the dose and the selected indicators, in one fit."""
        history = trials.history
        assert history.levels is not None
        columns = self.indicators.of(history.levels) & selected[:, None]
        design = np.dstack([np.take_along_axis(labels, history.dose, axis=1), columns])
        return logistic_fit(design, history.dlt & counted, counted, _INTERCEPT)

    def _each_alone(self, trials: Trials, labels: Floats, counted: Flags) -> Floats:
        """The p-value of each indicator beside the dose, from counts by dose and indicator."""
        history, total = trials.history, len(self.indicators)
        assert history.levels is not None
        trial, place = np.nonzero(counted)
        has_it = self.indicators.of(history.levels[trial, place])
        fit = trial[:, None] * total + np.arange(total)
        cells = (2 * fit + has_it) * self.doses + history.dose[trial, place, None]
        patients, dlts = (
            np.bincount(each.ravel(), minlength=2 * labels.size * total).reshape(-1, 2 * self.doses)
            for each in (cells, cells[history.dlt[trial, place]])
        )
        design = np.empty((*patients.shape, 2))
        design[..., 0] = np.tile(labels, 2).repeat(total, axis=0)
        design[..., 1] = np.arange(2 * self.doses) >= self.doses
        return logistic_fit(design, dlts, patients, _INTERCEPT)[1][:, 1].reshape(-1, total)

    def _reselect(self, trials: Trials, labels: Floats, sizes: Ints, selected: Flags) -> Flags:
        """One step forwards and one back, on the first rows."""
        counted = trials.known() & (np.arange(trials.history.dose.shape[1]) < sizes[:, None])
        trial, alpha, total = np.arange(len(trials)), self.settings.alpha, len(self.indicators)
        alone, count = self._each_alone(trials, labels, counted), selected.sum(axis=1)
        p_values, selected = np.where(selected, np.inf, alone), selected.copy()
        smallest = p_values.min(axis=1)
        joins = (smallest < alpha * (total - count) / total) & (count < MOST_SELECTED)
        selected[trial, _first_at(p_values, smallest)] |= joins
        count, together = selected.sum(axis=1), alone
        if len(several := np.flatnonzero(count > 1)):
            together[several] = self._together(
                trials.take(several), labels[several], counted[several], selected[several]
            )[1][:, 1:]
        p_values = np.where(selected, together, -1)
        largest = p_values.max(axis=1)
        selected[trial, _first_at(p_values, largest)] &= largest * count <= alpha
        return selected

    def _catch_up(self, trials: Trials, labels: Floats, memories: list[Memory]) -> Flags:
        """The selection depends on its own past, so each cohort's step is taken in turn."""
        selected = np.zeros((len(trials), len(self.indicators)), bool)
        for row, memory in enumerate(memories):
            for each in memory.selected:
                selected[row, each] = True
        reviewed = np.array([each.reviewed for each in memories])
        first_stage = trials.rows_through(self.settings.stage1_patients)
        while len(self.indicators) and len(behind := np.flatnonzero(reviewed < trials.enrolled)):
            following = np.where(reviewed > 0, reviewed + _COHORT, first_stage)
            reviewed = np.minimum(following, trials.enrolled)
            selected[behind] = self._reselect(
                trials.take(behind), labels[behind], reviewed[behind], selected[behind]
            )
        for at, strata in self.by_strata(selected):
            for row in at.tolist():
                memories[row].selected, memories[row].reviewed = strata.selected, int(reviewed[row])
        return selected

    def review(self, trials: Trials, rows: Ints, is_final: bool) -> Iterator[Review]:
        memories, these = self.memories(trials, rows), trials.take(rows)
        labels = logit(labels_of(memories)) - _INTERCEPT
        selected = self._catch_up(these, labels, memories)
        if not (has_any := selected.any(axis=1)).all():
            yield Review(rows[~has_any], None)
        if not has_any.any():
            return
        rows, labels, selected = rows[has_any], labels[has_any], selected[has_any]
        these = trials.take(rows)
        estimates = self._together(these, labels, these.known(), selected)[0]
        for at, strata in self.by_strata(selected):
            slope, shifts = (
                estimates[at, :1],
                (strata.indicators * estimates[at, None, 1:]).sum(axis=2),
            )
            toxicity = expit(_INTERCEPT + (slope * labels[at])[:, None] + shifts[..., None])
            # A curve that falls with dose says nothing of the MTD, so it gives the lowest dose.
            doses = nearest_target(toxicity, self.plan.target) * (slope > 0)
            regimens = [
                Regimen(strata, each, self.indicators.all_open)
                for each in self.one_dose_each(doses, trials, rows[at])
            ]
            yield Review(rows[at], regimens, toxicity=toxicity)


class BeCrmFrequentistText(SubgroupText[BeCrmFrequentistSettings]):
    method: BeCrmFrequentist
    about = About(
        title="BE-CRM frequentist",
        full_name="Frequentist broadened-eligibility CRM",
        summary="Picks the characteristics that change toxicity by significance tests. It needs no "
        "prior for them, but finds real differences less often than the Bayesian form.",
        assumes="about 60 patients, and that a characteristic shifts the whole curve.",
        rank=51,
        purpose=Purpose.SUBGROUPS,
        rationale=(
            "It admits patients who are often excluded, and tests whether any of their "
            "characteristics calls for another dose."
        ),
        references=(literature.BROADENED_ELIGIBILITY, literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "In the first stage, follow the CRM. After it, test the characteristics, and give "
            "each patient the dose nearest the target for theirs."
        ),
        suggested_for=("subgroups",),
    )

    def rules_in_words(self) -> list[str]:
        return [
            *self.stage1_in_words(),
            f"The second stage has cohorts of {_COHORT}. Before each, the characteristics are "
            "tested for an effect on the DLT rate, starting from a significance level of "
            f"{percent(self.settings.alpha)}. At most one is added to the selected ones, and at "
            "most one is dropped. Those selected divide the patients into subgroups.",
            *self.method.safety.in_words(),
            "Each patient gets the dose estimated nearest the target for their own subgroup. If no "
            "characteristic is selected, they get the CRM's dose. The final recommendation follows "
            "the same rule.",
        ]

    def details(self) -> list[Detail]:
        alpha = precisely(self.settings.alpha)
        return [
            *self.stage1_details(),
            "The second stage fits this model of the indicators z by maximum likelihood:",
            Formula("logit p = 3 + β (logit q − 3) + ∑ γ z"),
            *self.indicator_details("", ""),
            "Suppose that k of the M indicators are selected. Each of the others is fitted alone "
            "beside the dose. The one with the smallest Wald p-value is added if that is below:",
            Formula(f"{alpha} {{M − k}}/{{M}}"),
            "Those now selected are fitted together. The one with the largest p-value is dropped "
            f"if that is above {alpha} divided by their number. Doses follow the joint fit of "
            "those that are left. If it has β at or below 0, the lowest dose is given. A ridge "
            "of 0.0001 keeps every fit finite. Among equal p-values, the first listed is taken.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"alpha": [0.05, 0.1, 0.2, 0.3]}


METHOD, TEXT = BeCrmFrequentist, BeCrmFrequentistText
