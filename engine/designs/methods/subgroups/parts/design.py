"""What the designs with a first stage of CRM and a second that depends on the patient share."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from engine.common.arrays import BY_PATIENT, NO_DOSE, SLACK, Flags, Floats, Ints, Objects
from engine.common.problems import Problem, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, listed
from engine.designs.core.abilities import DosesBySubgroup, Propose, Recommend
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, Values
from engine.designs.core.draws import only
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.regimen import Regimen, dose_by_lot, lower_of, shared_doses
from engine.designs.core.text import MethodText, Stage
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.crm import Crm, CrmText
from engine.designs.methods.parts.lowest_dose import LowestDoseStop
from engine.designs.methods.subgroups.parts.memory import Memory
from engine.designs.methods.subgroups.parts.settings import SubgroupSettings
from engine.patients.traits import COVARIATES
from engine.study.doses import plain
from engine.study.indicators import Indicators, Strata

MOST_SELECTED = 8
"""More indicators than this would make more subgroups than a trial has patients."""


@dataclass(frozen=True)
class Review:
    """The second-stage analysis of some trials. Curves are [trial, pattern, dose]."""

    rows: Ints
    regimens: list[Regimen] | None
    """`None` if the first stage's CRM serves everyone."""
    inclusion: Floats | None = None
    toxicity: Floats | None = None
    efficacy: Floats | None = None
    effective_size: Floats | None = None


def nearest_target(rates: Floats, target: float) -> Ints:
    """Along a rising last axis, the lower of two. It holds even where tiny rates tie."""
    return (rates[..., :-1] + rates[..., 1:] < 2 * target - SLACK).sum(axis=-1)


SubgroupSettingsT = TypeVar("SubgroupSettingsT", bound=SubgroupSettings)


class SubgroupMethod(Method[SubgroupSettingsT], DosesBySubgroup):
    needs = Needs(traits=(COVARIATES,), uniforms=True)

    def __init__(
        self, settings: SubgroupSettingsT, plan: Plan, first: type[Crm] = Crm, **fixed: Any
    ) -> None:
        super().__init__(settings, plan)
        if settings.stage1_patients > plan.max_patients:
            raise refusal(
                f"The first stage has {counted(settings.stage1_patients, 'patient')}, but the "
                f"whole trial has {plan.max_patients}. Make the stage smaller, or the trial "
                "larger.",
                "stage1_patients",
            )
        shared = {key: getattr(settings, key) for key in ("skeleton", "halfwidth", "prior_mtd")}
        is_too_wide = settings.halfwidth >= min(plan.target, 1 - plan.target) - SLACK
        if is_too_wide and "halfwidth" not in settings.model_fields_set:
            # The published spacing does not fit so extreme a target, but the CRM's own does.
            shared["halfwidth"] = None
        self.crm = first(first.Settings(method=settings.method, **shared, **fixed), plan)
        self.indicators = Indicators(plan.covariates)
        self.safety = LowestDoseStop(plan, settings.eliminate_above)

    def prior_settings(self) -> dict[str, Any]:
        return self.crm.prior_settings()

    @property
    @abstractmethod
    def stage2_cohort_size(self) -> int: ...

    @abstractmethod
    def review(self, trials: Trials, rows: Ints, is_final: bool) -> Iterator[Review]:
        """The next doses, or else the recommended ones, for trials past the first stage."""

    @property
    def largest_cohort(self) -> int:
        return min(max(self.plan.cohort_size, self.stage2_cohort_size), self.plan.max_patients)

    def is_in_stage2(self, trials: Trials) -> Flags:
        return trials.in_cohorts() >= self.settings.stage1_patients

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        left = self.settings.stage1_patients - trials.in_cohorts()
        return np.where(left > 0, np.minimum(self.plan.cohort_size, left), self.stage2_cohort_size)

    def closed_for_all(self, trials: Trials) -> Flags:
        return self.safety.closed(trials)

    def mixed_cohort(self, trial: Trials, propose: Propose) -> tuple[int, int] | None:
        past, size = (
            int(trial.in_cohorts()[0]) - self.settings.stage1_patients,
            self.stage2_cohort_size,
        )
        if past <= 0:
            return None
        members = (past - 1) % size + 1
        doses = trial.history.dose[0, trial.cohort_rows()[0]][-members:]
        if (doses != doses[-1]).any() and self._cohort_regimen(trial, members, propose) is None:
            # Everyone was to get one dose, so a change of dose began a new cohort.
            members = int((doses[::-1] != doses[-1]).argmax())
        return members, size

    def _cohort_regimen(self, trial: Trials, members: int, propose: Propose) -> Regimen | None:
        """The doses that were set when the last cohort began, unless they were all the same."""
        before = trial.first(trial.rows_through(trial.in_cohorts()[0] - members + 1) - 1)
        before.uniforms = trial.uniforms
        made = propose(before)
        assert made.regimens is not None
        return made.regimens[0] if made.next_dose[0] == BY_PATIENT else None

    def rest_of_mixed_cohort(
        self, trial: Trials, at_best: Decisions, propose: Propose
    ) -> Regimen | None:
        if not (members := (self.mixed_cohort(trial, propose) or (0, 0))[0]):
            return None
        assert at_best.regimens is not None
        standing, coming = self._cohort_regimen(trial, members, propose), at_best.regimens[0]
        has_dlt = trial.history.dlt[0, trial.cohort_rows()[0]][-members:].any()
        if not has_dlt or (standing is None and at_best.next_dose[0] != BY_PATIENT):
            return standing
        return lower_of(
            standing or self._for_everyone(trial.current[0]),
            coming or self._for_everyone(at_best.next_dose[0]),
        )

    def _for_everyone(self, dose: Any) -> Regimen:
        chances = only(dose, self.doses).astype(float)[None]
        return Regimen(self.indicators.strata(), chances, self.indicators.all_open)

    def memories(self, trials: Trials, rows: Ints) -> list[Memory]:
        kept = trials.memories()
        if new := [row for row in rows.tolist() if kept[row] is None]:
            these = trials.take(np.array(new))
            first = these.first(these.rows_through(self.settings.stage1_patients))
            labels = np.clip(self.crm.select(first).toxicity, 1e-30, 1 - 1e-9)
            seeds = (2**24 * these.uniform()).astype(np.int64) << 24 | (
                2**24 * these.uniform(1)
            ).astype(int)
            for row, each, seed in zip(new, labels, seeds.tolist(), strict=True):
                kept[row] = Memory(each, seed, self.indicators.all_open)
        return kept[rows].tolist()

    def likeliest(self, inclusion: Floats, cutoff: float) -> Flags:
        """The indicators that each trial selects."""
        chosen = inclusion > cutoff
        if inclusion.shape[1] > MOST_SELECTED:
            chosen &= np.argsort(-inclusion).argsort() < MOST_SELECTED
        return chosen

    def by_strata(self, selected: Flags) -> Iterator[tuple[Ints, Strata]]:
        """The trials that select the same indicators, and the patterns that those tell apart."""
        keys = selected @ (1 << np.arange(selected.shape[1]))
        for key in set(keys.tolist()):
            (alike,) = np.nonzero(keys == key)
            yield alike, self.indicators.strata(np.flatnonzero(selected[alike[0]]).tolist())

    def one_dose_each(self, doses: Ints, trials: Trials, rows: Ints) -> Floats:
        """Doses as chances, with none more than one level above the highest yet given."""
        limit = trials.history.dose[rows].max(axis=1, keepdims=True) + 1
        return only(np.minimum(doses, limit), self.doses).astype(float)

    def _reviews(self, trials: Trials, wanted: Flags, is_final: bool) -> list[Review]:
        rows = np.flatnonzero(self.is_in_stage2(trials) & wanted)
        return list(self.review(trials, rows, is_final)) if len(rows) else []

    def _regimens(self, trials: Trials, wanted: Flags, is_final: bool) -> Objects:
        regimens = np.full(len(trials), None)
        for review in self._reviews(trials, wanted, is_final):
            for row, regimen in zip(review.rows.tolist(), review.regimens or (), strict=False):
                regimens[row] = regimen
        return regimens

    def propose(self, trials: Trials) -> Decisions:
        unsafe, dose = self.safety.holds(trials), np.full(len(trials), NO_DOSE)
        goes_on = ~unsafe & (trials.enrolled < self.plan.max_patients)
        regimens = self._regimens(trials, goes_on, False)
        if len(by_crm := np.flatnonzero([each is None for each in regimens])):
            dose[by_crm] = self.crm.propose(trials.take(by_crm)).next_dose
        left = self.settings.stage1_patients - trials.in_cohorts()
        dose[(left <= 0) & ~self.is_in_stage2(trials)] = NO_DOSE
        stop, candidates = first_stop((unsafe, Stop.TOO_TOXIC)), only(dose, self.doses)
        for rows, doses, offered in shared_doses(regimens, trials.uniform()):
            dose[rows], candidates[rows] = doses, offered
            stop[rows[~offered.any(axis=1)]] = Stop.FUTILE
        size = self.size_at(trials, dose)
        return Decisions(dose, size, stop, self.safety.closed(trials), candidates, regimens)

    def select(self, trials: Trials) -> Conclusions:
        concluded, unsafe = self.crm.select(trials), self.safety.holds(trials)
        concluded.selected[unsafe] = NO_DOSE
        regimens = concluded.regimens = self._regimens(trials, ~unsafe, True)
        for rows, doses, _ in shared_doses(regimens, np.zeros(len(trials))):
            concluded.selected[rows] = np.maximum(doses, NO_DOSE)
        for row, dose in enumerate(concluded.selected):
            regimens[row] = regimens[row] or self._for_everyone(dose)
        return concluded

    def estimate_beside(
        self, trial: Trials, decision: Decisions, recommend: Recommend
    ) -> Estimates:
        found: dict[str, Any] = dict.fromkeys(("dose_labels", "inclusion", "effective_sample_size"))
        found |= {
            "stage": 1,
            "indicators": self.indicators.names,
            "selected_indicators": [],
            "subgroups": [],
        }
        for final in self._reviews(trial, np.ones(1, bool), True):
            selected = final.regimens[0].strata.selected if final.regimens else ()
            found |= {
                "stage": 2,
                "dose_labels": plain(self.memories(trial, np.zeros(1, np.intp))[0].labels),
                "inclusion": None
                if final.inclusion is None
                else plain(final.inclusion[0].astype(float)),
                "effective_sample_size": None
                if final.effective_size is None
                else float(final.effective_size[0]),
                "selected_indicators": [self.indicators.names[each] for each in selected],
                "subgroups": self._subgroups(trial, final, decision, recommend(trial)),
            }
        return Estimates({}, {}, {key: [value] for key, value in found.items()})

    def _subgroups(
        self, trial: Trials, final: Review, decision: Decisions, concluded: Conclusions
    ) -> list[dict[str, Any]]:
        grid = self.plan.grid
        assert concluded.regimens is not None
        recommended = concluded.regimens[0]
        coming = None if decision.regimens is None else decision.regimens[0]
        subgroups = []
        for pattern in recommended.patterns:
            chances = only(np.maximum(decision.next_dose, NO_DOSE), self.doses)[0].astype(float)
            if coming is not None and decision.next_dose[0] != NO_DOSE:
                chances = coming.chances_of(recommended.strata, pattern)
            toxicity = (
                concluded.toxicity[0] if final.toxicity is None else final.toxicity[0, pattern]
            )
            subgroups.append(
                {
                    "when": self.indicators.named(
                        recommended.strata.levels_of(pattern, recommended.open_levels)
                    ),
                    "next_dose": grid.level(dose_by_lot(chances, trial.uniform()[0])),
                    "next_dose_chances": plain(chances.astype(float)),
                    "selected_dose": grid.level(dose_by_lot(recommended.chances[pattern], 0)),
                    "toxicity": plain(toxicity.astype(float)),
                    "efficacy": None
                    if final.efficacy is None
                    else plain(final.efficacy[0, pattern].astype(float)),
                }
            )
        return subgroups


class SubgroupText(MethodText[SubgroupSettingsT]):
    method: SubgroupMethod[SubgroupSettingsT]
    FirstStage: ClassVar[type[CrmText]] = CrmText

    @property
    def first_stage(self) -> CrmText:
        return self.FirstStage(self.method.crm)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            return self.method.safety.reason(trial)
        regimen = None if decision.regimens is None else decision.regimens[0]
        if regimen is not None and regimen.strata.selected:
            names = [self.method.indicators.names[each] for each in regimen.strata.selected]
            return f"The model now tells patients apart by {listed(f'“{name}”' for name in names)}."
        stage = (
            "No characteristic is selected."
            if self.method.is_in_stage2(trial)[0]
            else "This is the first stage."
        )
        return (
            stage
            if regimen
            else f"{stage} {self.first_stage.reason(trial, replace(decision, regimens=None))}"
        )

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def stages(self) -> list[Stage]:
        first = self.settings.stage1_patients
        return [
            Stage("Stage 1: CRM, the same dose for everyone", first),
            Stage("Stage 2: a dose for each subgroup", self.plan.max_patients - first),
        ]

    def derived(self) -> dict[str, Any]:
        found = self.method.crm.model.derived()
        return {key: found[key] for key in ("skeleton", "prior_mtd") if key in found} | {
            "indicators": self.method.indicators.names
        }

    def cautions(self) -> list[Problem]:
        cautions = self.method.safety.cautions()
        if not self.plan.covariates:
            message = (
                "The study has no patient characteristics, so this design has none to learn of."
            )
            cautions.append(Problem(("method",), message))
        return cautions

    def stage1_in_words(self) -> list[str]:
        first = counted(self.settings.stage1_patients, "patient")
        coherent = ", nor rises after a cohort whose DLT rate was at or above the target"
        return [
            self.opening_in_words(),
            f"The first {first} are dosed by a {self.first_stage.about.title}, whatever their "
            "characteristics. It gives the dose estimated nearest the target, and never skips a "
            f"level{coherent if self.method.crm.settings.coherent else ''}. Later fits use all "
            "patients, and no dose is more than one level above the highest yet given.",
        ]

    def stage1_details(self) -> list[Detail]:
        return [
            "The first stage's model comes first.",
            *self.first_stage.details(),
            "The estimates at the end of that stage are then fixed, and become each dose's label "
            "q.",
        ]

    def indicator_details(self, effect: str, outcome: str) -> list[Detail]:
        """`effect` is the key of the expected direction, if the prior keeps to one."""
        signs = self.method.indicators.signs(effect).tolist() if effect else None
        rows = [
            [Cell(name), Cell(self.plan.covariates[at].levels[0])]
            for name, at in zip(
                self.method.indicators.names, self.method.indicators.covariate.tolist(), strict=True
            )
        ]
        for row, sign in zip(rows, signs or (), strict=False):
            row.append(Cell(("Either way", "Higher", "Lower")[sign]))
        headings = [
            "z is 1 for",
            "Compared with",
            *[f"Its {outcome} is taken to be"] * bool(effect),
        ]
        caption = (
            "The indicators z. A subgroup is one pattern of those that are selected, of which "
            f"there can be at most {MOST_SELECTED}."
        )
        return [Values(caption, Table([*map(Cell, headings)], rows))] * bool(rows)
