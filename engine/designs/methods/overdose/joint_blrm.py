"""One Bayesian logistic model for all of a study's arms, with overdose control.

Each arm and each earlier trial has its own curve for each drug, and its own interaction for each
pair. These vary about means that all share. `posterior/related_curves.py` has the formulas.

Neuenschwander, Roychoudhury and Schmidli, Stat Biopharm Res 2016;8:345.
"""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, listed, number, percent, precisely, sentences
from engine.designs.core import literature
from engine.designs.core.abilities import AllowsBackfill, ModelsAllArms
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import any_of, best, first_of
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.methods.overdose.parts.control import (
    LogisticMean,
    LogisticSd,
    MaxIncrease,
    OverdoseLimit,
    TargetInterval,
    checked_interval,
    control_in_words,
    prior_by_dose,
)
from engine.designs.priors import ladder_priors
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.designs.rules.max_increase import reach_of
from engine.posterior.across_arms import JointModel, live_summary, pooled
from engine.posterior.curves import logit
from engine.posterior.related_curves import Hierarchy
from engine.study.declared import Kind, Setting
from engine.study.lattice import reached
from engine.study.settings import DesignSettings
from engine.study.values import Flag, Number, Positive

_NEGLIGIBLE = 1e-3
"""Smaller chances of being on target cannot be ranked. Such doses are all far too low."""
_PARAMETERS = ("Log odds at the reference", "Log slope")
_Spread = Annotated[Number, Field(ge=0, le=5)]


def _advanced(kind: Kind, label: str, help_text: str, **more: Any) -> Setting:
    return Setting(kind, label, help_text, advanced=True, **more)


class JointBlrmSettings(DesignSettings):
    later_switches = ladder_priors.SWITCHES

    prior_follows_doses: FollowsDoses = False
    interval: TargetInterval = (0.16, 0.33)
    overdose_limit: OverdoseLimit = 0.25
    max_increase: MaxIncrease = None
    heterogeneity: Annotated[
        tuple[_Spread, _Spread],
        Setting(
            Kind.NUMBER_PAIR,
            "How much the arms may differ",
            "In log odds, and in log slope. 0.25 and 0.125 is moderate, and 0.5 and 0.25 is "
            "substantial, as for different schedules. 0 and 0 pools the arms.",
        ),
    ] = (0.25, 0.125)
    diagonal: Annotated[
        Flag,
        _advanced(
            Kind.FLAG,
            "Two drugs may rise at once",
            "Without this, only one drug rises at a time, wherever the arm's doses allow that.",
        ),
    ] = False
    shares_data: Annotated[
        Flag,
        _advanced(
            Kind.FLAG,
            "Learn from the other arms",
            "Without this, each arm is fitted to its own patients and the earlier trials alone.",
        ),
    ] = True
    reference_dose: Annotated[
        tuple[Positive, ...] | None,
        _advanced(
            Kind.NUMBERS,
            "Reference dose of each drug",
            "The amounts at which the prior is stated. Leave empty for those shown.",
        ),
    ] = None
    prior_mean: Annotated[
        tuple[tuple[LogisticMean, LogisticMean], ...] | None,
        _advanced(
            Kind.NUMBERS_OF_EACH_DRUG,
            "Prior means",
            "Of each drug alone, at its reference dose. Log odds of -2.2 are 10%.",
            columns=_PARAMETERS,
        ),
    ] = None
    prior_sd: Annotated[
        tuple[tuple[LogisticSd, Annotated[LogisticSd, Field(le=3)]], ...] | None,
        _advanced(
            Kind.NUMBERS_OF_EACH_DRUG,
            "Prior standard deviations",
            "How unsure you are of the prior means.",
            columns=_PARAMETERS,
        ),
    ] = None
    model: Annotated[
        Literal["linear", "saturating"],
        _advanced(
            Kind.CHOICE,
            "Interaction",
            "Whether it grows without limit with two drugs' doses, or levels off.",
            choices={"saturating": "Saturating", "linear": "Linear"},
        ),
    ] = "saturating"
    interaction_sd: Annotated[
        _Spread,
        _advanced(
            Kind.NUMBER,
            "Prior standard deviation of an interaction",
            "In log odds at the reference doses. Its mean is 0.",
        ),
    ] = 1.121
    interaction_heterogeneity: Annotated[
        _Spread,
        _advanced(Kind.NUMBER, "How much an interaction may differ between arms", "In log odds."),
    ] = 0.125
    heterogeneity_sd: Annotated[
        Annotated[Number, Field(ge=0, le=2)],
        _advanced(
            Kind.NUMBER,
            "Doubt about how much the arms differ",
            "The standard deviation of the log of each of those differences.",
        ),
    ] = 0.354


def _filled_in(settings: JointBlrmSettings, plan: Plan) -> JointBlrmSettings:
    """The prior goes by the study's target, so that all arms have one model."""
    assert plan.arm is not None
    within = plan.arm.within
    target, ladders = settings.target or within.target, []
    for drug in within.drugs:
        ladders.append(sorted({each for each in drug.doses if each}) or [1.0])
    for key in ("reference_dose", "prior_mean", "prior_sd"):
        if (stated := getattr(settings, key)) is not None and len(stated) != len(ladders):
            raise refusal(f"Give one for each of the study's {counted(len(ladders), 'drug')}.", key)
    if settings.prior_follows_doses:
        prior = ladder_priors.across_arms(ladders, target, settings.reference_dose)
        if settings.model == "linear":
            prior["interaction_sd"] = ladder_priors.linear_interaction(
                ladders, prior["reference_dose"]
            )
        settings = settings.filled_in(interval=ladder_priors.target_range(plan.target), **prior)
    return settings.filled_in(
        reference_dose=tuple(each[(len(each) - 1) // 2] for each in ladders),
        prior_mean=((float(logit(target)), 0.0),) * len(ladders),
        prior_sd=((2.0, 1.0),) * len(ladders),
    )


class JointBlrm(Method[JointBlrmSettings], ModelsAllArms, AllowsBackfill):
    Settings = JointBlrmSettings
    needs = Needs(
        barred=True, own_keys=("max_increase",), conflicting_keys=("optional_levels", "rise_from")
    )

    def __init__(self, settings: JointBlrmSettings, plan: Plan) -> None:
        super().__init__(settings := _filled_in(settings, plan), plan)
        assert plan.arm is not None
        self.place = plan.arm
        checked_interval(settings.interval)
        self.order = self.order.ordered_by(self.place.at_or_above)
        self.reach = self._reach()

    def _reach(self) -> Flags:
        """The moves that are allowed, as [from dose, to dose]."""
        settings, order = self.settings, self.order
        offered = self.place.amounts[~order.removed]
        ranks = np.transpose(
            [
                np.unique(own).searchsorted(each, side="right")
                for own, each in zip(offered.T, self.place.amounts.T, strict=True)
            ]
        )
        rises = ranks - ranks[:, None]
        reach = (rises <= 1).all(axis=2) & (settings.diagonal | ((rises > 0).sum(axis=2) <= 1))
        # Where the list itself raises two drugs together, that is the only way up.
        reach |= order.upper_neighbours & ~(reach & order.above).any(axis=1, keepdims=True)
        if settings.max_increase is not None:
            reach &= reach_of(settings.max_increase, self)
        return reach & ~order.removed

    @cached_property
    def model(self) -> JointModel:
        settings, place = self.settings, self.place
        assert settings.prior_mean is not None
        assert settings.prior_sd is not None
        prior = Hierarchy(
            settings.prior_mean,
            settings.prior_sd,
            settings.heterogeneity,
            settings.heterogeneity_sd,
            settings.interaction_sd,
            settings.interaction_heterogeneity,
            settings.model == "saturating",
        )

        def cell(group: int, amounts: Any) -> Any:
            return group, tuple((np.array(amounts) / settings.reference_dose).tolist())

        rows, first = place.within.earlier_trials, len(place.within.arms)
        trials = sorted({each.trial.strip() for each in rows})
        earlier = (
            (cell(first + trials.index(each.trial.strip()), each.amounts), each.patients, each.dlts)
            for each in rows
        )
        cells = map(cell, place.arm_of.tolist(), place.all_amounts)
        return JointModel(prior, tuple(cells), tuple(sorted(earlier)), settings.interval)

    @property
    def with_separate_arms(self) -> dict[str, Any]:
        return {"shares_data": False} if self.settings.shares_data else {}

    @property
    def effort(self) -> float:
        return 30 * max(self.plan.fineness, 1)

    def _counts(self, trials: Trials, *, is_today: bool = False) -> Ints:
        """The counts of all arms, as [patients or DLTs, trial, column]."""
        counts, others = np.zeros((2, len(trials), len(self.place.arm_of)), np.int16), trials.others
        if others is not None:
            is_read = self.settings.shares_data | (self.place.arm_of == self.place.position)
            counts[:] = others.patients * is_read, others.dlts * is_read
        if not is_today:
            counts[:, :, self.place.columns] = trials.patients, trials.dlts
        return counts

    def _figures(self, trials: Trials, *, with_rates: bool) -> Floats:
        """The chance above each end of the range, and any mean rates, as [figure, trial, dose]."""
        counts, plan = self._counts(trials), self.plan
        if plan.is_live and trials.others is not None:
            tables = np.hstack(list(counts)), np.hstack(list(self._counts(trials, is_today=True)))
            states = zip(*(map(tuple, each.tolist()) for each in tables), strict=True)
            found = np.array([live_summary(self.model, plan.fineness, *each) for each in states])
        else:
            # Without the other arms it is only asked about the design, or about the past.
            pool = pooled(self.model, plan.fineness * (trials.others is not None))
            found = pool.chances(*counts)
            if with_rates:
                found = np.concatenate([found, pool.rates(*counts)[:, None]], axis=1)
        return found[:, :, self.place.columns].swapaxes(0, 1).astype(float)

    def chances(self, trials: Trials) -> tuple[Floats, Floats]:
        """The chances of being on target, and of an overdose."""
        not_under, overdose = self._figures(trials, with_rates=False)[:2]
        return np.maximum(not_under - overdose, 0), overdose

    def closed_by(self, overdose: Floats) -> Flags:
        return reached(overdose > self.settings.overdose_limit, self.order.at_or_above)

    def overdoses(self, trials: Trials) -> Flags:
        return self.closed_by(self.chances(trials)[1])

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return ~self.overdoses(trials)

    def chosen(self, on_target: Floats, among: Flags) -> Ints:
        likeliest = first_of(best(on_target, among))
        highest = first_of(best(on_target, self.order.highest(among)))
        return np.where(at(on_target, likeliest) < _NEGLIGIBLE, highest, likeliest)

    def propose(self, trials: Trials) -> Decisions:
        on_target, overdose = self.chances(trials)
        closed = self.closed_by(overdose)
        within = self.reach[trials.current_or(self.start)] & ~closed
        allowed = within & ~trials.is_barred()
        # If the rules bar all of them, they say themselves what is done.
        dose = self.chosen(on_target, np.where(any_of(allowed)[:, None], allowed, within))
        unsafe = dose == NO_DOSE
        stop, size = first_stop((unsafe, Stop.TOO_TOXIC)), self.plan.cohort_size
        closed |= (unsafe & (trials.enrolled > 0))[:, None]
        return Decisions(dose, np.full(len(trials), size), stop, closed)

    def select(self, trials: Trials) -> Conclusions:
        not_under, overdose, rates = self._figures(trials, with_rates=True)
        among = (trials.patients > 0) & ~self.closed_by(overdose)
        return Conclusions(self.chosen(np.maximum(not_under - overdose, 0), among), rates)

    def bars(self, trials: Trials) -> dict[str, Floats]:
        on_target, overdose = self.chances(trials)
        underdose = np.maximum(1 - on_target - overdose, 0)
        return {"underdose": underdose, "on_target": on_target, "overdose": overdose}

    def estimate(self, trials: Trials) -> Estimates:
        limit = {"overdose_limit": [self.settings.overdose_limit] * len(trials)}
        return Estimates(self.bars(trials), {}, limit)


class JointBlrmText(MethodText[JointBlrmSettings]):
    method: JointBlrm
    about = About(
        title="Joint BLRM",
        full_name="Joint Bayesian logistic regression with overdose control",
        summary=(
            "Fits one model to all arms and earlier trials, so each arm learns from the others. It "
            "never offers a dose that is too likely to be an overdose."
        ),
        assumes="a logistic curve for each drug, which is alike in all arms.",
        rank=43,
        rationale=(
            "It shares what is learnt between the arms, and limits the chance that any cohort is "
            "overdosed."
        ),
        references=(literature.MAP_PRIOR, literature.BLRM),
        next_dose=(
            "Fit the model to all arms, and close doses too likely to be an overdose. Give the "
            "open one within reach that is likeliest to be on target."
        ),
        suggested_for=("arms",),
    )

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        return self.settings.interval

    def reason(self, trial: Trials, decision: Decisions) -> str:
        on_target, overdose = (each[0] for each in self.method.chances(trial))
        if (dose := decision.next_dose[0]) == NO_DOSE:
            lowest = int(self.method.order.lowest(np.ones((1, len(overdose)), bool)).argmax())
            return (
                "No dose within reach is open. The chance of an overdose is "
                f"{percent(overdose[lowest], 0)} even at {self.label(lowest)}."
            )
        merit = "likeliest to be on target" if on_target[dose] >= _NEGLIGIBLE else "highest"
        return (
            f"Of the open doses within reach, {self.label(dose)} is the {merit}. Its chance of "
            f"being on target is {percent(on_target[dose], 0)}, and of being an overdose "
            f"{percent(overdose[dose], 0)}."
        )

    @cached_property
    def _prior(self) -> dict[str, Floats]:
        empty = Trials.empty(1, self.method.doses, 1)
        bars = {key: each[0] for key, each in self.method.bars(empty).items()}
        return {"mean": self.method.select(empty).toxicity[0], **bars}

    def derived(self) -> dict[str, Any]:
        return {"prior_chances": {key: each.tolist() for key, each in self._prior.items()}}

    def cautions(self) -> list[Problem]:
        settings, risk, cautions = self.settings, self._prior["overdose"][self.method.start], []
        if risk > settings.overdose_limit and not self.method.place.arm.waits_for:
            message = (
                "The prior alone closes the starting dose: its chance of an overdose is "
                f"{percent(risk, 0)}. The arm cannot open unless other arms' patients lower that. "
                "Start lower, lower the prior, or raise this limit."
            )
            cautions.append(Problem(("overdose_limit",), message))
        if not settings.interval[0] <= self.plan.target <= settings.interval[1]:
            message = (
                f"The target of {percent(self.plan.target)} is outside this range. The design "
                "aims at the range, but is judged by the target."
            )
            cautions.append(Problem(("interval",), message))
        return cautions

    def rules_in_words(self) -> list[str]:
        settings, place = self.settings, self.method.place
        earlier = sum(each.patients for each in place.within.earlier_trials)
        moves = "The dose rises by at most one level at a time."
        if len(place.varying) > 1:
            moves = sentences(
                "No drug rises by more than one of this arm's amounts at a time.",
                not settings.diagonal and "Two rise together only where there is no other way up.",
            )
        return [
            self.opening_in_words(),
            sentences(
                "Before each decision, one Bayesian model is fitted to the patients of",
                "all arms." if settings.shares_data else "this arm.",
                earlier and f"It also takes in {counted(earlier, 'patient')} of earlier trials.",
                "It has a logistic curve for each drug, which may differ somewhat between arms.",
            ),
            sentences(
                control_in_words(settings.interval, settings.overdose_limit, None),
                "So is every dose with at least as much of each drug.",
                settings.max_increase
                and f"No amount rises by more than {percent(settings.max_increase)} at a time.",
            ),
            f"{moves} Each cohort gets the open dose within reach that is likeliest to be on "
            "target. If there is none, the arm stops and selects no dose, and its patients stay "
            "in the model.",
            "At the end, of the open doses that were tried, the one likeliest to be on target is "
            "selected.",
        ]

    def details(self) -> list[Detail]:
        settings, drugs = self.settings, self.method.place.within.drugs
        assert settings.reference_dose is not None
        names = [each.name or "the drug" for each in drugs]
        references = listed(
            f"{number(amount)} {each.unit} of {name}".replace("  ", " ")
            for amount, each, name in zip(settings.reference_dose, drugs, names, strict=True)
        )
        synergy = "x_i x_k" if settings.model == "linear" else "{2 x_i x_k}/{1 + x_i x_k}"
        together: list[Detail] = [
            "For drugs that are given together, with a term for each pair of them:",
            Formula("q = 1 − Π (1 − p_i)"),
            Formula(f"logit p = logit q + Σ η {synergy}"),
            "A group's η is normal about a mean that all share. That mean has a normal prior about "
            f"0, with a standard deviation of {precisely(settings.interaction_sd)}. The median "
            f"deviation between groups is {precisely(settings.interaction_heterogeneity)}.",
        ]
        priors = {"Mean": settings.prior_mean, "Standard deviation": settings.prior_sd}
        return [
            "A group is an arm or an earlier trial. Let x be a drug's amount divided by its "
            f"reference amount, which is {references}. In a group, a drug alone follows this "
            "model, with a binomial likelihood:",
            Formula("logit p_i = a + exp(b) ln x_i"),
            "A group's a and b are bivariate normal about means that all groups share, with a "
            "correlation that is uniform from −1 to 1. The deviations between groups are "
            f"log-normal, with medians of {listed(map(precisely, settings.heterogeneity))}. The "
            f"log of each has a standard deviation of {precisely(settings.heterogeneity_sd)}.",
            in_rows(
                "The normal priors of the shared means.",
                "Parameter",
                [f"{symbol} of {name}" for name in names for symbol in "ab"],
                {key: np.ravel(each) for key, each in priors.items()},  # type: ignore[arg-type]
            ),
            *(together if len(drugs) > 1 else ()),
            prior_by_dose(self.plan.grid, self._prior),
            "Doses are closed afresh at each decision, so one can open again. If no dose that may "
            f"be given has a chance of {number(_NEGLIGIBLE)} of being on target, the highest is "
            "taken.",
        ]


METHOD, TEXT = JointBlrm, JointBlrmText
