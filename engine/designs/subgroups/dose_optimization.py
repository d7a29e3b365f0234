"""A best dose for each subgroup, and who to treat at all. Silva, Cheng and Lee."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import counted, listed, number, percent, quoted
from engine.designs.contract.design import About, Estimates, Stage
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import only
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen, admits
from engine.designs.core.trials import Trials
from engine.designs.core.verdicts import Verdicts
from engine.designs.crm.tite_crm import TiteCrm
from engine.designs.subgroups.parts.design import (
    Memory,
    Review,
    SubgroupDecider,
    SubgroupDesign,
    nearest_target,
)
from engine.designs.subgroups.parts.optimization_settings import OptimizationSettings
from engine.patients.traits import COVARIATES, RESPONSE, Covariates, Exposure, Trait
from engine.posterior.particles import Cloud, Outcomes
from engine.posterior.subgroup_models import ResponseModel, chance_of_overexposure
from engine.study.indicators import OpenLevels, Strata, when_in_words

_PARTICLES, _SWEEPS = 768, 2
_TOXICITY_GRID = np.linspace(-9, 9, 901)[:, None]
_ENOUGH_AT_TOP_DOSE, _ENOUGH_AT_ANY_DOSE, _ENOUGH_TO_DROP = 6, 10, 3


class DoseOptimizationDecider(SubgroupDecider[OptimizationSettings]):
    ignores = ("cohort_size",)

    uses_pending = True
    traits: tuple[Trait, ...] = (COVARIATES, RESPONSE)

    def __init__(self, settings: OptimizationSettings, plan: Plan) -> None:
        super().__init__(settings, replace(plan, cohort_size=1), TiteCrm)
        self.traits = Covariates(is_needed=settings.use_covariates), RESPONSE
        if pk := settings.pk:
            self.traits += (Exposure(settings.stage1_patients, pk.auc_limit, pk.variability),)
        if settings.pk and not plan.grid.agents[0].doses[0]:
            raise refusal("Exposure needs doses above 0. Remove that dose, or turn this off.", "pk")
        self.stage2 = plan.max_patients - settings.stage1_patients
        self.randomised = round(settings.randomised_share * self.stage2 + SLACK)
        self.recorded = self._recorded_closures()

    def _recorded_closures(self) -> OpenLevels:
        covariates = {each.name: each for each in self.plan.covariates}
        closed: set[tuple[str, str]] = set()
        for at, when in enumerate(self.settings.closed_subgroups or ()):
            if len(when) != 1:
                raise refusal("Name one characteristic in each closure.", "closed_subgroups", at)
            ((name, levels),) = when.items()
            for level in levels:
                if name not in covariates or level not in covariates[name].levels:
                    message = (
                        f"The study has no level {quoted(level)} of {quoted(name)}. Correct or "
                        "remove it."
                    )
                    raise refusal(message, "closed_subgroups", at)
                closed.add((name, level))
        is_open = tuple(
            tuple((name, level) not in closed for level in each.levels)
            for name, each in covariates.items()
        )
        if not all(
            np.dot(each, covariate.shares)
            for each, covariate in zip(is_open, covariates.values(), strict=True)
        ):
            raise refusal(
                "This would leave nobody to enrol. Keep a level open.", "closed_subgroups"
            )
        return is_open

    @property
    def stage2_cohort_size(self) -> int:
        return 1

    @property
    def effort(self) -> float:
        return (900 if self.uses_covariates else 300) * self.plan.fineness

    def verdicts(self, toxicity: Floats, efficacy: Floats | None, within: float | None) -> Verdicts:
        assert efficacy is not None
        by_toxicity = Verdicts.of(toxicity, self.plan.target, None)
        response = np.where(by_toxicity.too_high, -1, efficacy)
        best = (
            (response >= response.max() - SLACK).argmax()
            if response.max() >= self.settings.min_efficacy - SLACK
            else NO_DOSE
        )
        return Verdicts(np.arange(self.doses) == best, by_toxicity.too_high, bool(best == NO_DOSE))

    def is_in_stage2(self, trials: Trials) -> Flags:
        """The first stage's DLT windows must close first."""
        left = self.settings.stage1_patients - trials.in_cohorts()
        return (left < 0) | ((left == 0) & (trials.pending == 0))

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """In the second stage, response sets the dose."""
        return trials.in_cohorts() < self.settings.stage1_patients

    def _nearest_target(self, rates: Floats) -> int:
        return int(nearest_target(rates, self.plan.target))

    def _begin_stage2(self, trials: Trials, row: int, memory: Memory) -> None:
        memory.top_safe, memory.open_levels = self._nearest_target(memory.labels), self.recorded
        if (pk := self.settings.pk) is not None:
            assert trials.history.log_auc is not None
            first, amounts = (
                (row, slice(self.settings.stage1_patients)),
                np.log(self.plan.grid.agents[0].doses),
            )
            given, seen = amounts[trials.history.dose[first]], trials.history.log_auc[first]
            chances = chance_of_overexposure(amounts, given, seen, pk.auc_limit, pk.clearance)
            memory.top_safe = min(memory.top_safe, int(abs(chances - self.plan.target).argmin()))

    def _modelled(self, open_levels: OpenLevels) -> Ints:
        """The indicators that still vary among those who may enrol."""
        pairs = zip(self.indicators.covariate, self.indicators.level, strict=True)
        varies = [open_levels[at][level] and sum(open_levels[at]) > 1 for at, level in pairs]
        return np.flatnonzero(np.array(varies, bool) & self.uses_covariates)

    def _posterior(self, trials: Trials, row: int, memory: Memory) -> tuple[Cloud, Ints]:
        history, seen = trials.history, (row, slice(trials.enrolled[row]))
        assert history.levels is not None
        assert history.response is not None
        modelled, responded = self._modelled(memory.open_levels), history.response[seen]
        watched = (
            1
            if history.followup is None
            else history.followup[seen] / self.plan.timing.response_window
        )
        outcomes = Outcomes(
            memory.labels.astype(np.float32)[history.dose[seen]],
            self.indicators.of(history.levels[seen])[:, modelled].astype(np.float32),
            responded,
            np.where(responded, 1, np.minimum(watched + SLACK, 1)),
        )
        if memory.learner is None:
            signs = self.indicators.signs("efficacy_effect")[modelled]
            model = ResponseModel(self.indicators.covariate[modelled], signs, 0, 5**0.5)
            memory.learner = self.new_learner(model, memory, _PARTICLES, _SWEEPS)
        return memory.learner.posterior(
            outcomes, admits(memory.open_levels, history.levels[seen])
        ), modelled

    def _inclusion(self, cloud: Cloud, modelled: Ints) -> Floats:
        inclusion = np.zeros(len(self.indicators))
        inclusion[modelled] = cloud.inside @ cloud.weights
        return inclusion

    def _responses(
        self, cloud: Cloud, modelled: Ints, strata: Strata, labels: Floats
    ) -> tuple[Floats, Floats]:
        """Rates as [pattern, dose, particle] and weights, with the selected indicators in."""
        inside = cloud.inside[modelled.searchsorted(strata.selected)].all(axis=0)
        values, weights = cloud.values, cloud.weights
        if strata.selected and inside.any():
            values, weights = values.compress(inside, axis=1), weights[inside]
        patterns = np.repeat(strata.indicators[:, modelled], len(labels), axis=0)
        rates = cloud.model.rates(values, np.tile(labels.astype(np.float32), strata.size), patterns)
        return rates.reshape(strata.size, len(labels), -1), weights / weights.sum()

    def _is_hopeless(self, rates: Floats, weights: Floats) -> Flags:
        return (rates > self.settings.min_efficacy) @ weights < self.settings.futility_below

    def _check_due(self, enrolled: int) -> list[int]:
        done = enrolled - self.settings.stage1_patients
        return [check for check, at in ((1, 0), (2, self.randomised)) if done == at < self.stage2]

    def _futile_sides(
        self, trials: Trials, row: int, memory: Memory, check: int
    ) -> tuple[int, Flags]:
        """The indicator that is tested, and whether patients without it and with it are futile."""
        cloud, modelled = self._posterior(trials, row, memory)
        tested = self.likeliest(
            self._inclusion(cloud, modelled), self.settings.futility_include_above
        )[:1]
        if not tested:
            return 0, np.zeros(2, bool)
        rates, weights = self._responses(
            cloud, modelled, self.indicators.strata(tested), memory.labels[[memory.top_safe]]
        )
        assert trials.history.levels is not None
        levels, doses = trials.history.levels[row], trials.history.dose[row]
        counts = admits(memory.open_levels, levels) & (
            (doses == memory.top_safe) if check == 1 else (doses != NO_DOSE)
        )
        patients = np.bincount(self.indicators.of(levels)[counts, tested[0]], minlength=2)
        enough = patients >= (_ENOUGH_AT_TOP_DOSE if check == 1 else _ENOUGH_AT_ANY_DOSE)
        return tested[0], self._is_hopeless(rates[:, 0], weights) & enough

    def _futile_levels(self, indicator: int, sides: Flags) -> tuple[int, Flags]:
        at = int(self.indicators.covariate[indicator])
        has_it = np.arange(len(self.recorded[at])) == self.indicators.level[indicator]
        return at, np.where(has_it, sides[1], sides[0])

    def _run_checks(self, trials: Trials, row: int, memory: Memory) -> None:
        """In a real trial a closure is only proposed, but futility on both sides still stops it."""
        for check in self._check_due(trials.in_cohorts()[row]):
            if check <= len(memory.earlier):
                continue
            indicator, sides = self._futile_sides(trials, row, memory, check)
            memory.is_futile |= bool(sides.all())
            if sides.any() and not memory.is_futile and not self.plan.is_live:
                at, futile = self._futile_levels(indicator, sides)
                left = tuple((~futile & memory.open_levels[at]).tolist())
                memory.is_futile = not np.dot(left, self.plan.covariates[at].shares)
                if not memory.is_futile:
                    memory.open_levels = (
                        *memory.open_levels[:at],
                        left,
                        *memory.open_levels[at + 1 :],
                    )
                    memory.learner = None
            memory.earlier = (
                *memory.earlier,
                *[memory.open_levels] * (check - len(memory.earlier)),
            )

    def review(self, trials: Trials, rows: Ints, is_final: bool) -> list[Review]:
        reviews = []
        for row, memory in zip(rows.tolist(), self.memories(trials, rows), strict=True):
            if memory.top_safe == NO_DOSE:
                self._begin_stage2(trials, row, memory)
            self._run_checks(trials, row, memory)
            reviews.append(self._review(trials, row, memory, is_final))
        return reviews

    def _review(self, trials: Trials, row: int, memory: Memory, is_final: bool) -> Review:
        cloud, modelled = self._posterior(trials, row, memory)
        inclusion = self._inclusion(cloud, modelled)
        strata = self.indicators.strata(self.likeliest(inclusion, self.settings.include_above))
        rates, weights = self._responses(cloud, modelled, strata, memory.labels)
        efficacy, toxicity = rates @ weights, None
        if is_final:
            toxicity = np.tile(
                self._refitted_toxicity(trials, row, memory.labels), (strata.size, 1)
            )
            chances = self._recommended(rates[:, : self._nearest_target(toxicity[0]) + 1], weights)
        else:
            chances = self._next_chances(trials, row, memory, efficacy)
        is_told = self.settings.knows_population and not self.uses_covariates
        regimen = Regimen(
            strata, chances * (not memory.is_futile), memory.open_levels, memory.earlier, is_told
        )
        return Review(regimen, inclusion, toxicity, efficacy, cloud.effective_size)

    def _next_chances(self, trials: Trials, row: int, memory: Memory, efficacy: Floats) -> Floats:
        given = np.bincount(trials.history.dose[row, : trials.enrolled[row]], minlength=self.doses)
        top = min(memory.top_safe, int(np.flatnonzero(given)[-1]) + 1)
        poor = (efficacy < self.settings.admissible_efficacy) & (given >= _ENOUGH_TO_DROP)
        admissible = ~poor & (np.arange(self.doses) <= top)
        admissible[~admissible.any(axis=1), top] = True
        response = np.maximum(efficacy, 1e-12).astype(float) * admissible
        patient = trials.in_cohorts()[row] - self.settings.stage1_patients + 1
        if patient <= self.randomised:
            return response / response.sum(axis=1, keepdims=True)
        margin = 0.4 * (1 - 0.5 * patient / self.stage2)
        near_best = admissible & (response > response.max(axis=1, keepdims=True) - margin)
        return only(near_best.argmax(axis=1), self.doses).astype(float)

    def _refitted_toxicity(self, trials: Trials, row: int, labels: Floats) -> Floats:
        """The TITE-CRM's plug-in estimates, with this trial's own labels as the skeleton."""
        history, seen = trials.history, (row, slice(trials.enrolled[row]))
        log_rates = np.exp(_TOXICITY_GRID) * np.log(labels)
        watched = (
            1
            if history.followup is None
            else np.minimum(history.followup[seen] / self.plan.timing.dlt_window, 1)
        )
        spared = np.log(np.maximum(1 - watched * np.exp(log_rates)[:, history.dose[seen]], 1e-300))
        fit = np.where(history.dlt[seen], log_rates[:, history.dose[seen]], spared).sum(axis=1)
        fit -= _TOXICITY_GRID[:, 0] ** 2 / (2 * 1.34)
        return labels ** np.exp(np.average(_TOXICITY_GRID[:, 0], weights=np.exp(fit - fit.max())))

    def _recommended(self, safe_rates: Floats, weights: Floats) -> Floats:
        settings, best = self.settings, safe_rates[:, -1]
        on_plateau = (
            safe_rates >= settings.plateau_fraction * best[:, None]
        ) @ weights > settings.plateau_above
        doses = np.where(self._is_hopeless(best, weights), NO_DOSE, on_plateau.argmax(axis=1))
        return only(doses, self.doses).astype(float)


class DoseOptimization(DoseOptimizationDecider, SubgroupDesign[OptimizationSettings]):
    about = About(
        title="Dose optimisation",
        full_name="Dose optimisation with patient subgroups",
        summary=(
            "Finds the safe doses, then learns who responds and the lowest dose that gives each "
            "group its best response."
        ),
        assumes="that response rises to a plateau, and that toxicity is alike in all groups.",
        rank=52,
        rationale=(
            "It learns which patients respond, and seeks for each subgroup the lowest safe dose "
            "that gives its best response."
        ),
        references=(
            "Silva, Cheng and Lee. Dose optimization design accounting for unknown patient "
            "heterogeneity in cancer clinical trials.",
            "Cheung and Chappell. Biometrics 2000;56:1177.",
        ),
        next_dose=(
            "In the first stage, follow the TITE-CRM. After it, close futile groups at the "
            "checks, and choose among the safe doses by each patient's estimated response."
        ),
        best_dose=(
            "For dose optimisation, the right dose is the lowest, up to the MTD, that gives the "
            "highest response there, and none if that response is below the minimum."
        ),
        suggested_for=("subgroups and response",),
    )
    Settings: ClassVar[type[OptimizationSettings]] = OptimizationSettings

    @classmethod
    def models_amounts(cls, settings: OptimizationSettings) -> bool:
        return settings.pk is not None

    def proposed_closure(self, trial: Trials) -> dict[str, list[str]] | None:
        for memory in self.memories(trial, np.flatnonzero(self.is_in_stage2(trial))):
            for check in self._check_due(trial.in_cohorts()[0]) if self.plan.is_live else ():
                indicator, sides = self._futile_sides(trial, 0, memory, check)
                if sides.sum() == 1:
                    at, futile = self._futile_levels(indicator, sides)
                    return self.indicators.named({at: futile & memory.open_levels[at]})
        return None

    def estimate_beside(self, trial: Trials, decision: Decisions) -> Estimates:
        found = super().estimate_beside(trial, decision)
        memories = self.memories(trial, np.flatnonzero(self.is_in_stage2(trial)))
        top_safe = np.array([each.top_safe for each in memories] or [NO_DOSE])
        others = found.others | {"proposed_closure": [self.proposed_closure(trial)]}
        return Estimates({}, {"highest_safe_dose": top_safe}, others)

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.FUTILE:
            return (
                "The futility check finds too few responses on both sides of the likeliest "
                "characteristic."
            )
        reason = super().give_reason(trial, decision)
        regimen = None if decision.regimens is None else decision.regimens[0]
        if regimen is None:
            return reason
        closed = {
            at: ~np.array(each) for at, each in enumerate(regimen.open_levels) if not all(each)
        }
        for name, levels in self.indicators.named(closed).items():
            reason += f" Enrolment is closed to {when_in_words({name: levels})}."
        if closure := self.proposed_closure(trial):
            reason += (
                f" The futility check proposes closing {when_in_words(closure)}. If you agree, "
                "record it in the design's closed groups."
            )
        is_randomised = trial.in_cohorts()[0] - self.settings.stage1_patients < self.randomised
        return reason + (
            " Doses are randomised by estimated response."
            if is_randomised
            else " The lowest dose near the best response is given."
        )

    def stages(self) -> list[Stage]:
        return [
            Stage("Find the safe doses", self.settings.stage1_patients, "Check 1"),
            Stage("Randomise by response", self.randomised, "Check 2"),
            Stage("Home in on the best dose", self.stage2 - self.randomised, "Check 3"),
        ]

    def derived(self) -> dict[str, Any]:
        return super().derived() | {"randomised_patients": self.randomised}

    def rules_in_words(self) -> list[str]:
        settings, pk = self.settings, self.settings.pk
        safe = (
            "That stage weighs pending patients by their follow-up, and at its end waits for "
            "every DLT window. The safe doses are those up to its MTD"
        )
        if pk is not None:
            safe += (
                f", and up to the dose whose chance of an AUC above {number(pk.auc_limit)} is "
                "nearest the target, by a regression of ln AUC on ln dose with prior clearance "
                f"{number(pk.clearance)}"
            )
        linear = "α₁ + Σ γ z" if self.uses_covariates else "α₁"
        rules = [
            *self.stage1_in_words(),
            f"{safe}.",
            f"The response rate is exp(−exp(α₀)) (1 − exp(−p exp({linear}))), with normal priors "
            "of mean 0 and variance 5. A patient with no response yet counts by the share of the "
            f"{number(self.plan.timing.response_window)}-day window that has passed.",
        ]
        if self.uses_covariates:
            rules += [
                "Each z indicates one level of a characteristic. A characteristic is in the model "
                "with chance one half, and each of its indicators then with chance one half. "
                f"Those whose posterior chance is over {percent(settings.include_above)} define "
                "the subgroups.",
                "After the first stage, and again after "
                f"{counted(self.randomised, 'more patient')}, the likeliest indicator is tested "
                f"if its chance is over {percent(settings.futility_include_above)}. A side of it "
                "is closed if its chance of a response rate above "
                f"{percent(settings.min_efficacy)} at the highest safe dose is under "
                f"{percent(settings.futility_below)}, and it has {_ENOUGH_AT_TOP_DOSE} patients "
                f"at that dose (first check) or {_ENOUGH_AT_ANY_DOSE} in all (second). If both "
                "sides are closed, the trial stops.",
            ]
        steps = [
            f"the first {self.randomised} are randomised in proportion to estimated response",
            "the rest get the lowest dose near the best, by a margin that shrinks from 40 to 20 "
            "points over the stage",
        ]
        return [
            *rules,
            f"In the second stage, a safe dose is set aside once it has {_ENOUGH_TO_DROP} "
            f"patients and an estimated response under {percent(settings.admissible_efficacy)}. "
            f"Among the others, {listed(steps)}.",
            *self.safety.in_words(),
            "At the end, toxicity is fitted again on everyone. Each subgroup is recommended the "
            f"lowest safe dose whose chance of reaching {percent(settings.plateau_fraction)} of "
            f"the best safe response is over {percent(settings.plateau_above)}. It gets none if "
            f"its chance of a response rate above {percent(settings.min_efficacy)} is under "
            f"{percent(settings.futility_below)}.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"plateau_fraction": [0.8, 0.85, 0.9], "plateau_above": [0.25, 0.35, 0.5]}


METHOD = DoseOptimization
