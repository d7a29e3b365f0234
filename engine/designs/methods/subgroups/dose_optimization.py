"""A best dose for each subgroup, and who to treat at all.

A TITE-CRM finds the safe doses. With the dose's label q and the indicators z, the response rate is
exp(−exp(α0)) (1 − exp(−q exp(α1 + Σ γ z))). Each γ is 0 or normal.

Silva, Cheng and Lee, arXiv:2504.14622.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import quoted
from engine.designs.core import literature
from engine.designs.core.abilities import Recommend
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Decisions, Estimates, Stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import only
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen, admits
from engine.designs.core.text import Stage
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.tite_crm import TiteCrm, TiteCrmText
from engine.designs.methods.subgroups.parts import optimization_words
from engine.designs.methods.subgroups.parts.design import (
    Review,
    SubgroupMethod,
    SubgroupText,
    nearest_target,
)
from engine.designs.methods.subgroups.parts.memory import Learner, Memory, labels_of
from engine.designs.methods.subgroups.parts.optimization_settings import (
    ENOUGH_AT_ANY_DOSE,
    ENOUGH_AT_TOP_DOSE,
    ENOUGH_TO_DROP,
    OptimizationSettings,
)
from engine.patients.traits import COVARIATES, RESPONSE, Covariates, Exposure, Trait
from engine.posterior.particles import Sample, Swarm
from engine.posterior.regressions import chance_of_overexposure
from engine.posterior.spike_and_slab import Outcomes, ResponseModel
from engine.study.indicators import OpenLevels, Strata, when_in_words

_SWARM, _SWARM_WITHOUT_COVARIATES = Swarm(896, 2, 0.5), Swarm(1024, 3, 0.25)
_TOXICITY_GRID = np.linspace(-9, 9, 901)[:, None]


class DoseOptimization(SubgroupMethod[OptimizationSettings]):
    Settings: ClassVar[type[OptimizationSettings]] = OptimizationSettings
    needs = Needs(
        traits=(COVARIATES, RESPONSE), pending=True, uniforms=True, ignores=("cohort_size",)
    )

    def __init__(self, settings: OptimizationSettings, plan: Plan) -> None:
        super().__init__(settings, replace(plan, cohort_size=1), TiteCrm)
        traits: tuple[Trait, ...] = Covariates(is_needed=settings.use_covariates), RESPONSE
        if pk := settings.pk:
            traits += (Exposure(settings.stage1_patients, pk.auc_limit, pk.variability),)
        self.needs = replace(self.needs, traits=traits)
        if settings.pk and not plan.grid.agents[0].doses[0]:
            raise refusal("Exposure needs doses above 0. Remove that dose, or turn this off.", "pk")
        self.stage2 = plan.max_patients - settings.stage1_patients
        self.randomised = round(settings.randomised_share * self.stage2 + SLACK)
        self.recorded = self._recorded_closures()
        self._modelled = cache(self._varying)
        swarm = _SWARM if len(self._modelled(self.recorded)) else _SWARM_WITHOUT_COVARIATES
        self._learner = Learner(plan, swarm, cache(self._model), self._outcomes)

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
        return (165 if self.needs.covariates else 60) * self.plan.fineness

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        by_toxicity = CorrectDoses.of(toxicity, self.plan.target, None)
        response = np.where(by_toxicity.too_high, -1, efficacy)
        best = (
            (response >= response.max() - SLACK).argmax()
            if response.max() >= self.settings.min_efficacy - SLACK
            else NO_DOSE
        )
        return CorrectDoses(
            np.arange(self.doses) == best, by_toxicity.too_high, bool(best == NO_DOSE)
        )

    def is_in_stage2(self, trials: Trials) -> Flags:
        """The first stage's DLT windows must close first."""
        left = self.settings.stage1_patients - trials.in_cohorts()
        return (left < 0) | ((left == 0) & (trials.pending == 0))

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """Toxicity sets the dose only in the first stage."""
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
            given, seen = (
                amounts[trials.history.dose[first]],
                np.nan_to_num(trials.history.log_auc[first]),
            )
            chances = chance_of_overexposure(amounts, given, seen, pk.auc_limit, pk.clearance)
            memory.top_safe = min(memory.top_safe, int(abs(chances - self.plan.target).argmin()))

    def _varying(self, open_levels: OpenLevels) -> Ints:
        """The indicators that still vary among those who may enrol."""
        pairs = zip(self.indicators.covariate, self.indicators.level, strict=True)
        varies = [open_levels[at][level] and sum(open_levels[at]) > 1 for at, level in pairs]
        return np.flatnonzero(np.array(varies, bool) & self.needs.covariates)

    def _model(self, open_levels: OpenLevels) -> ResponseModel:
        modelled = self._modelled(open_levels)
        signs = self.indicators.signs("efficacy_effect")[modelled]
        return ResponseModel(self.indicators.covariate[modelled], signs, 0, 5**0.5)

    def _outcomes(self, trials: Trials, rows: Ints, memories: list[Memory]) -> Outcomes:
        history, open_levels = trials.history, memories[0].open_levels
        assert history.levels is not None
        assert history.response is not None
        dose, levels, responded = history.dose[rows], history.levels[rows], history.response[rows]
        window = self.plan.timing.response_window
        watched = 1 if history.followup is None else history.followup[rows] / window
        counts = (dose != NO_DOSE) & admits(open_levels, levels)
        return Outcomes(
            np.take_along_axis(labels_of(memories).astype(np.float32), dose, axis=1),
            self.indicators.of(levels)[..., self._modelled(open_levels)],
            responded,
            np.where(counts, np.where(responded, 1.0, np.minimum(watched + SLACK, 1)), 0),
        )

    def _inclusion(self, sample: Sample, modelled: Ints) -> Floats:
        inclusion = np.zeros((len(sample.values), len(self.indicators)))
        if len(modelled):
            inclusion[:, modelled] = sample.inclusion
        return inclusion

    def _responses(
        self, sample: Sample, modelled: Ints, strata: Strata, labels: Floats
    ) -> tuple[Floats, Sample]:
        """Rates as [trial, pattern, dose, particle], and the sample with those selected in."""
        if strata.selected:
            rows = sample.model.first + modelled.searchsorted(strata.selected)
            weights = sample.weights * (sample.values[:, rows] != 0).all(axis=1)
            weights = np.where(weights.any(axis=1, keepdims=True), weights, sample.weights)
            sample = replace(sample, weights=weights / weights.sum(axis=1, keepdims=True))
        return sample.model.rates(sample.values, labels, strata.indicators[:, modelled]), sample

    def _is_hopeless(self, rates: Floats, sample: Sample) -> Flags:
        return sample.mean(rates > self.settings.min_efficacy) < self.settings.futility_below

    @property
    def _checks(self) -> list[tuple[int, int]]:
        """Each futility check before the end, and the second stage's patients when it is due."""
        return [each for each in ((1, 0), (2, self.randomised)) if each[1] < self.stage2]

    def _futile_sides(
        self, trials: Trials, row: int, memory: Memory, sample: Sample, check: int
    ) -> tuple[int, Flags]:
        """The indicator that is tested, and whether patients without it and with it are futile."""
        modelled = self._modelled(memory.open_levels)
        inclusion = self._inclusion(sample, modelled)[0]
        if not (inclusion > self.settings.futility_include_above).any():
            return 0, np.zeros(2, bool)
        tested = int(inclusion.argmax())
        rates, sample = self._responses(
            sample,
            modelled,
            self.indicators.strata([tested]),
            memory.labels[None, [memory.top_safe]],
        )
        assert trials.history.levels is not None
        levels, doses = trials.history.levels[row], trials.history.dose[row]
        counts = admits(memory.open_levels, levels) & (
            (doses == memory.top_safe) if check == 1 else (doses != NO_DOSE)
        )
        patients = np.bincount(self.indicators.of(levels)[counts, tested], minlength=2)
        enough = patients >= (ENOUGH_AT_TOP_DOSE if check == 1 else ENOUGH_AT_ANY_DOSE)
        return tested, self._is_hopeless(rates, sample)[0, :, 0] & enough

    def _futile_levels(self, indicator: int, sides: Flags) -> tuple[int, Flags]:
        at = int(self.indicators.covariate[indicator])
        has_it = np.arange(len(self.recorded[at])) == self.indicators.level[indicator]
        return at, np.where(has_it, sides[1], sides[0])

    def _run_check(
        self, trials: Trials, row: int, memory: Memory, sample: Sample, check: int
    ) -> None:
        """Check futility. A real trial's closure is only proposed, but all futile stops it."""
        indicator, sides = self._futile_sides(trials, row, memory, sample, check)
        memory.is_futile |= bool(sides.all())
        if sides.any() and not memory.is_futile and not self.plan.is_live:
            at, futile = self._futile_levels(indicator, sides)
            levels = memory.open_levels
            left = tuple((~futile & levels[at]).tolist())
            memory.is_futile = not np.dot(left, self.plan.covariates[at].shares)
            if not memory.is_futile:
                memory.open_levels, memory.cloud = (*levels[:at], left, *levels[at + 1 :]), None
        memory.earlier += (memory.open_levels,) * (check - len(memory.earlier))

    def _run_checks(self, trials: Trials, rows: Ints) -> None:
        kept, done = trials.memories(), trials.in_cohorts()[rows] - self.settings.stage1_patients
        for check, patients in self._checks:
            due = [row for row in rows[done == patients] if len(kept[row].earlier) < check]
            for these, memories, sample in self._learner.samples(trials, np.array(due, np.intp)):
                for at, (row, memory) in enumerate(zip(these.tolist(), memories, strict=True)):
                    self._run_check(trials, row, memory, sample[at : at + 1], check)

    def review(self, trials: Trials, rows: Ints, is_final: bool) -> Iterator[Review]:
        for row, memory in zip(rows.tolist(), self.memories(trials, rows), strict=True):
            if memory.top_safe == NO_DOSE:
                self._begin_stage2(trials, row, memory)
        self._run_checks(trials, rows)
        for these, memories, sample in self._learner.samples(trials, rows):
            inclusion = self._inclusion(sample, self._modelled(memories[0].open_levels))
            for at, strata in self.by_strata(
                self.likeliest(inclusion, self.settings.include_above)
            ):
                own = sample if len(at) == len(these) else sample[at]
                theirs = [memories[each] for each in at.tolist()]
                found = self._review(trials, these[at], theirs, own, strata, is_final)
                yield replace(found, inclusion=inclusion[at], effective_size=own.effective_size)

    def _review(
        self,
        trials: Trials,
        rows: Ints,
        memories: list[Memory],
        sample: Sample,
        strata: Strata,
        is_final: bool,
    ) -> Review:
        labels, modelled = labels_of(memories), self._modelled(memories[0].open_levels)
        rates, sample = self._responses(sample, modelled, strata, labels)
        efficacy, toxicity = sample.mean(rates), None
        if is_final:
            refitted = np.array(
                [self._refitted_toxicity(trials, *each) for each in zip(rows, labels, strict=True)]
            )
            toxicity = np.repeat(refitted[:, None], strata.size, axis=1)
            chances = self._recommended(rates, sample, nearest_target(refitted, self.plan.target))
        else:
            chances = self._next_chances(trials, rows, memories, efficacy)
        is_told, regimens = self.settings.knows_population and not self.needs.covariates, []
        for memory, own in zip(memories, chances, strict=True):
            memory.selected, own = strata.selected, 0 * own if memory.is_futile else own
            regimens.append(Regimen(strata, own, memory.open_levels, memory.earlier, is_told))
        return Review(rows, regimens, toxicity=toxicity, efficacy=efficacy)

    def _next_chances(
        self, trials: Trials, rows: Ints, memories: list[Memory], efficacy: Floats
    ) -> Floats:
        doses, given = np.arange(self.doses), trials.history.dose[rows]
        top = np.minimum([each.top_safe for each in memories], given.max(axis=1) + 1)[:, None, None]
        is_tried = (given[:, None] == doses[:, None]).sum(axis=2) >= ENOUGH_TO_DROP
        poor = (efficacy < self.settings.admissible_efficacy) & is_tried[:, None]
        admissible = ~poor & (doses <= top)
        admissible |= ~admissible.any(axis=2, keepdims=True) & (doses == top)
        response = np.maximum(efficacy, 1e-12).astype(float) * admissible
        patient = trials.in_cohorts()[rows, None, None] - self.settings.stage1_patients + 1
        margin = 0.4 * (1 - 0.5 * patient / self.stage2)
        near_best = admissible & (response > response.max(axis=2, keepdims=True) - margin)
        return np.where(
            patient <= self.randomised,
            response / response.sum(axis=2, keepdims=True),
            only(near_best.argmax(axis=2), self.doses),
        )

    def _refitted_toxicity(self, trials: Trials, row: int, labels: Floats) -> Floats:
        """The TITE-CRM's plug-in estimates, with this trial's own labels as the skeleton."""
        history, log_rates = trials.history, np.exp(_TOXICITY_GRID) * np.log(labels)
        rates, dlts = np.exp(log_rates), trials.dlts[row]
        spared = np.log(np.maximum(1 - rates, 1e-300))
        fit = log_rates @ dlts + spared @ (trials.patients[row] - dlts)
        if history.pending is not None and history.followup is not None:
            pending = row, history.pending[row]
            watched = history.followup[pending] / self.plan.timing.dlt_window
            fit += np.log1p(-watched * rates[:, history.dose[pending]]).sum(axis=1)
        fit -= _TOXICITY_GRID[:, 0] ** 2 / (2 * 1.34)
        return labels ** np.exp(np.average(_TOXICITY_GRID[:, 0], weights=np.exp(fit - fit.max())))

    def _recommended(self, rates: Floats, sample: Sample, top_safe: Ints) -> Floats:
        settings, best = self.settings, rates[np.arange(len(rates)), :, top_safe]
        is_near = rates >= settings.plateau_fraction * best[:, :, None]
        on_plateau = sample.mean(is_near) > settings.plateau_above
        on_plateau &= np.arange(self.doses) <= top_safe[:, None, None]
        doses = np.where(self._is_hopeless(best, sample), NO_DOSE, on_plateau.argmax(axis=2))
        return only(doses, self.doses).astype(float)

    def proposed_closure(self, trial: Trials) -> dict[str, list[str]] | None:
        rows = np.flatnonzero(self.is_in_stage2(trial) & self.plan.is_live)
        done = trial.in_cohorts()[0] - self.settings.stage1_patients
        self.memories(trial, rows)
        for check in (check for check, patients in self._checks if patients == done):
            for _, (memory,), sample in self._learner.samples(trial, rows):
                indicator, sides = self._futile_sides(trial, 0, memory, sample, check)
                if sides.sum() == 1:
                    at, futile = self._futile_levels(indicator, sides)
                    return self.indicators.named({at: futile & memory.open_levels[at]})
        return None

    def estimate_beside(
        self, trial: Trials, decision: Decisions, recommend: Recommend
    ) -> Estimates:
        found = super().estimate_beside(trial, decision, recommend)
        memories = self.memories(trial, np.flatnonzero(self.is_in_stage2(trial)))
        top_safe = np.array([each.top_safe for each in memories] or [NO_DOSE])
        others = found.others | {"proposed_closure": [self.proposed_closure(trial)]}
        return Estimates({}, {"highest_safe_dose": top_safe}, others)


class DoseOptimizationText(SubgroupText[OptimizationSettings]):
    method: DoseOptimization
    judged_by = ("min_efficacy",)
    about = About(
        title="Dose optimisation",
        full_name="Dose optimisation with patient subgroups",
        summary=(
            "Finds the safe doses, then learns who responds and the lowest dose that gives each "
            "group its best response."
        ),
        assumes="that response rises to a plateau, and that toxicity is alike in all groups.",
        rank=52,
        purpose=Purpose.SUBGROUPS,
        rationale=(
            "It learns which patients respond, and seeks for each subgroup the lowest safe dose "
            "that gives its best response."
        ),
        references=(literature.DOSE_OPTIMIZATION, literature.TITE_CRM),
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
    FirstStage = TiteCrmText

    @classmethod
    def models_amounts(cls, settings: OptimizationSettings) -> bool:
        return settings.pk is not None

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.FUTILE:
            return (
                "The futility check finds too few responses, both in the patients who have the "
                "characteristic likeliest to matter and in those who do not."
            )
        reason = super().reason(trial, decision)
        regimen = None if decision.regimens is None else decision.regimens[0]
        if regimen is None:
            return reason
        closed = {
            at: ~np.array(each) for at, each in enumerate(regimen.open_levels) if not all(each)
        }
        for name, levels in self.method.indicators.named(closed).items():
            reason += f" Enrolment is closed to {when_in_words({name: levels})}."
        if closure := self.method.proposed_closure(trial):
            reason += (
                f" The futility check proposes closing {when_in_words(closure)}. If you agree, "
                "record it in the design's closed groups."
            )
        is_randomised = (
            trial.in_cohorts()[0] - self.settings.stage1_patients < self.method.randomised
        )
        return reason + (
            " Doses are randomised by estimated response."
            if is_randomised
            else " The lowest dose near the best response is given."
        )

    def stages(self) -> list[Stage]:
        return [
            Stage("Find the safe doses", self.settings.stage1_patients, "Check 1"),
            Stage("Randomise by response", self.method.randomised, "Check 2"),
            Stage(
                "Home in on the best dose", self.method.stage2 - self.method.randomised, "Check 3"
            ),
        ]

    def derived(self) -> dict[str, Any]:
        return super().derived() | {"randomised_patients": self.method.randomised}

    def advantage(self) -> str:
        return (
            "who can benefit"
            if self.settings.knows_population and not self.method.needs.covariates
            else ""
        )

    def endings(self) -> dict[Stop, str]:
        question = "does a check find too few responses, both with and without a characteristic"
        return {Stop.FUTILE: question} if self.method.needs.covariates else {}

    def rules_in_words(self) -> list[str]:
        words = optimization_words
        return [
            *self.stage1_in_words(),
            words.safe_doses(self.settings),
            *words.learning(self.settings, self.method.randomised, self.method.needs.covariates),
            words.second_stage(self.settings, self.method.randomised),
            *self.method.safety.in_words(),
            words.ending(self.settings),
        ]

    def details(self) -> list[Detail]:
        indicators = self.indicator_details("efficacy_effect", "response rate")
        return [
            *self.stage1_details(),
            *optimization_words.exposure_details(self.settings),
            *optimization_words.response_details(
                self.plan, self.method.stage2, indicators if self.method.needs.covariates else None
            ),
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"plateau_fraction": [0.8, 0.85, 0.9], "plateau_above": [0.25, 0.35, 0.5]}


METHOD, TEXT = DoseOptimization, DoseOptimizationText
