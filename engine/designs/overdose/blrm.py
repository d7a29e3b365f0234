"""Bayesian logistic regression with overdose control. Neuenschwander, Branson, Gsponer, 2008."""

from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import number, percent, precisely
from engine.designs.contract.decider import Decider
from engine.designs.contract.design import About, Design, Estimates
from engine.designs.core import literature
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import best, first_of
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.overdose.parts.control import (
    LogisticMean,
    LogisticSd,
    MaxIncrease,
    OverdoseLimit,
    TargetInterval,
    check_logistic_doses,
    checked_interval,
    closed_start_cautions,
    control_in_words,
    reference_cautions,
)
from engine.designs.priors import guesses, ladder_priors
from engine.designs.priors.guesses import Guesses
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.designs.rules.limits import (
    Limit,
    NoSkip,
    held_in_words,
    no_skipping,
    skipping_in_words,
    with_all_above,
)
from engine.posterior.curves import logit
from engine.posterior.distinct import distinct_rows
from engine.posterior.dose_curves import LogDoseModel
from engine.posterior.exceedance import Exceedance
from engine.posterior.quadrature import GridPosterior
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Correlation, Flag, PatientCount, Positive
from engine.study.whole_trial import WHOLE_TRIAL_KEYS, settling_setting

_NEGLIGIBLE = 1e-4
"""Smaller chances of being on target cannot be ranked. Such doses are all far too low."""
_WIDEST_SLOPE_SD = 5


def _by_hand(kind: Kind, label: str, help_text: str) -> Setting:
    return Setting(
        kind, label, help_text, advanced=True, applies=lambda values: not values["toxicity_guesses"]
    )


class BlrmSettings(DesignSettings):
    native_keys = ("max_increase", "stop_at_patients")
    later_switches = ladder_priors.SWITCHES

    prior_follows_doses: FollowsDoses = False
    toxicity_guesses: Annotated[
        Guesses | None, guesses.guesses_setting("DLT", "toxicity_prior")
    ] = None
    interval: TargetInterval = (0.16, 0.33)
    overdose_limit: OverdoseLimit = 0.25
    no_skip: NoSkip = True
    max_increase: MaxIncrease = None
    stop_at_patients: Annotated[PatientCount | None, settling_setting(9, advanced=False)] = None
    choose: Annotated[
        Literal["on_target", "highest"],
        Setting(
            Kind.CHOICE,
            "Among the open doses, give",
            "The highest is bolder, and leans on overdose control alone.",
            advanced=True,
            choices={"on_target": "The likeliest on target", "highest": "The highest"},
        ),
    ] = "on_target"
    tried_only: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Select only a dose that has been given",
            "Without this, the model may recommend a dose that no patient has had.",
            advanced=True,
        ),
    ] = True
    reference_dose: Annotated[
        Positive | None,
        Setting(
            Kind.NUMBER,
            "Reference dose",
            "The amount at which the prior is stated. Leave empty for the one shown.",
            advanced=True,
        ),
    ] = None
    prior_mean: Annotated[
        tuple[LogisticMean, LogisticMean] | None,
        _by_hand(
            Kind.NUMBER_PAIR,
            "Prior means",
            "Of the log odds at the reference dose, and of the log slope.",
        ),
    ] = None
    prior_sd: Annotated[
        tuple[LogisticSd, LogisticSd] | None,
        _by_hand(Kind.NUMBER_PAIR, "Prior standard deviations", "Of the same two."),
    ] = None
    prior_correlation: Annotated[
        Correlation | None, _by_hand(Kind.NUMBER, "Prior correlation", "Between the same two.")
    ] = None


@lru_cache(maxsize=32)
def _prior_from(stated: Guesses, log_ratios: tuple[float, ...], target: float) -> dict[str, Any]:
    def family(values: Floats) -> Floats:
        return LogDoseModel(
            np.array(log_ratios), values[:2], np.exp(values[2:4]), np.tanh(values[4])
        ).prior_log_odds(2**13)

    usual, bounds = (
        np.array([logit(target), 0, np.log(2), 0, 0]),
        ([-15, -4, -3, -3, -1.4], [15, 4, 2, 0.8, 1.4]),
    )
    found = guesses.fitted(family, stated, usual, bounds)
    return {
        "prior_mean": found[:2].round(3).tolist(),
        "prior_sd": np.exp(found[2:4]).round(3).tolist(),
        "prior_correlation": round(float(np.tanh(found[4])), 3),
    }


class BlrmDecider(Decider[BlrmSettings]):
    takes = WHOLE_TRIAL_KEYS

    def __init__(self, settings: BlrmSettings, plan: Plan) -> None:
        check_logistic_doses(plan.grid.agents)
        if settings.prior_follows_doses:
            settings = settings.filled_in(interval=ladder_priors.target_range(plan.target))
            if not any(settings.toxicity_guesses or ()):
                doses, reference = plan.grid.agents[0].doses, settings.reference_dose
                settings = settings.filled_in(
                    **ladder_priors.logistic(doses, plan.target, reference)
                )
        super().__init__(settings, plan)
        checked_interval(settings.interval)
        self.amounts = np.array(plan.grid.agents[0].doses)
        self.reference = settings.reference_dose or float(self.amounts[(self.doses - 1) // 2])
        log_ratios = np.log(self.amounts) - np.log(self.reference)
        self.guesses = guesses.checked(settings.toxicity_guesses, plan.grid, "toxicity_guesses")
        self.prior: dict[str, Any] = {
            "prior_mean": list(settings.prior_mean or (float(logit(plan.target)), 0.0)),
            "prior_sd": list(settings.prior_sd or (2.0, 1.0)),
            "prior_correlation": settings.prior_correlation or 0.0,
        }
        if self.guesses:
            self.prior = _prior_from(self.guesses, tuple(log_ratios), plan.target)
            guesses.refuse_other_priors(settings, self.prior)
        if self.prior["prior_sd"][1] > _WIDEST_SLOPE_SD:
            raise refusal(f"For the log slope, enter {_WIDEST_SLOPE_SD} or less.", "prior_sd")
        self.model = LogDoseModel(log_ratios, *self.prior.values())
        self._exceedance = Exceedance(self.model)

    @cached_property
    def posterior(self) -> GridPosterior:
        return GridPosterior(self.model, self.settings.interval)

    @property
    def effort(self) -> float:
        return 1 + 9 / self.plan.cohort_size

    def _chances(self, trials: Trials) -> tuple[Floats, Floats, Floats]:
        """The mean DLT rates, and the chances of being on target and of an overdose."""
        example, place = distinct_rows(trials.patients, trials.dlts)
        summary = self.posterior.summarise(trials.patients[example], trials.dlts[example])
        not_under, overdose = summary.above
        return summary.toxicity[place], np.maximum(not_under - overdose, 0)[place], overdose[place]

    def _chosen(self, on_target: Floats, among: Flags) -> Ints:
        likeliest = first_of(best(on_target, among))
        if self.settings.choose == "highest":
            return highest(among)
        return np.where(at(on_target, likeliest) < _NEGLIGIBLE, highest(among), likeliest)

    def limits(self, trials: Trials) -> list[Limit]:
        limits = [no_skipping(trials)] * self.settings.no_skip
        if self.cohorts and self.cohorts.has_limit:
            allows = self.cohorts.reach[self.current_or_start(trials)]
            # A reason is only ever read for a batch of one.
            most = percent(min(self.cohorts.increases[trials.current[0]], 100))
            limits.append(Limit(allows, f"it may rise by at most {most} at a time"))
        return limits

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        return self._exceedance.at_lowest(rate, trials.patients, trials.dlts)

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return ~with_all_above(self._chances(trials)[2] > self.settings.overdose_limit)

    def apply_rule(self, trials: Trials) -> Decisions:
        _, on_target, overdose = self._chances(trials)
        closed = with_all_above(overdose > self.settings.overdose_limit)
        dose = self._chosen(
            on_target, np.all([~closed, *(each.allows for each in self.limits(trials))], axis=0)
        )
        stop = first_stop((closed[:, 0], Stop.TOO_TOXIC))
        return Decisions(dose, np.full(len(trials), self.plan.cohort_size), stop, closed)

    def conclude(self, trials: Trials) -> Conclusions:
        toxicity, on_target, overdose = self._chances(trials)
        among = ~with_all_above(overdose > self.settings.overdose_limit)
        return Conclusions(
            self._chosen(
                on_target, among & ((trials.patients > 0) | (not self.settings.tried_only))
            ),
            toxicity,
        )


class Blrm(BlrmDecider, Design[BlrmSettings]):
    about = About(
        title="BLRM",
        full_name="Bayesian logistic regression with overdose control",
        summary=(
            "Fits a curve to all patients, and never offers a dose that is too likely to be an "
            "overdose. It is cautious, and usual in industry."
        ),
        assumes="a logistic curve in the log of the dose, and a prior that you can defend.",
        rank=42,
        rationale=(
            "It fits a dose-toxicity curve to all patients, and limits the chance that any cohort "
            "is overdosed."
        ),
        references=(literature.BLRM,),
        next_dose=(
            "Fit the model, and close doses too likely to be an overdose. Choose among the open "
            "doses within the limits on escalation."
        ),
        suggested_for=("model",),
    )
    Settings = BlrmSettings

    @classmethod
    def models_amounts(cls, settings: BlrmSettings) -> bool:
        return True

    @cached_property
    def _prior_log_odds(self) -> Floats:
        return self.model.prior_log_odds(2**14)

    def _bars(self, trials: Trials) -> dict[str, Floats]:
        _, on_target, overdose = self._chances(trials)
        return {
            "underdose": np.maximum(1 - on_target - overdose, 0),
            "on_target": on_target,
            "overdose": overdose,
        }

    def estimate(self, trials: Trials) -> Estimates:
        lower, upper = self.posterior.quantiles(
            trials.patients, trials.dlts, [0.05, 0.95]
        ).swapaxes(0, 1)
        bands = {"toxicity_lower": lower, "toxicity_upper": upper}
        return Estimates(
            self._bars(trials) | bands,
            {},
            {"overdose_limit": [self.settings.overdose_limit] * len(trials)},
        )

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        _, on_target, overdose = self._chances(trial)
        dose = self.apply_rule(trial).next_dose[0]
        if dose == NO_DOSE:
            return (
                "The chance that even the lowest dose is an overdose is "
                f"{percent(overdose[0, 0], 0)}, so every dose is closed."
            )
        wanted = self._chosen(on_target, ~with_all_above(overdose > self.settings.overdose_limit))[
            0
        ]
        merit = (
            "the highest" if self.settings.choose == "highest" else "the likeliest to be on target"
        )
        return (
            f"Of the open doses, {self.label(wanted)} is {merit}. Its chance of being on target "
            f"is {percent(on_target[0, wanted], 0)}, and of being an overdose "
            f"{percent(overdose[0, wanted], 0)}." + held_in_words(wanted, dose, self.limits(trial))
        )

    def lowest_above_in_words(self) -> str:
        return "by the model"

    def derived(self) -> dict[str, Any]:
        bars = {
            key: each[0].tolist()
            for key, each in self._bars(Trials.empty(1, self.doses, 1)).items()
        }
        return {
            "reference_dose": self.reference,
            **self.prior,
            "toxicity_prior": guesses.summary_of(self._prior_log_odds)
            | bars
            | {"overdose_limit": self.settings.overdose_limit},
        }

    def cautions(self) -> list[Problem]:
        settings, grid = self.settings, self.plan.grid
        risk = float((self._prior_log_odds[self.start] > logit(settings.interval[1])).mean())
        cautions = [
            *closed_start_cautions(risk, settings.overdose_limit),
            *reference_cautions(grid.agents, [self.reference]),
            *guesses.misfits(self.guesses, lambda: self._prior_log_odds, grid, "toxicity_guesses"),
        ]
        if not settings.interval[0] <= self.plan.target <= settings.interval[1]:
            message = (
                f"The target of {percent(self.plan.target)} is outside this range. The design "
                "aims at the range, but is judged by the target."
            )
            cautions.append(Problem(("interval",), message))
        return cautions

    def tuning(self) -> dict[str, list[Any]]:
        options: dict[str, list[Any]] = {"choose": ["on_target", "highest"]}
        return options | (
            {}
            if self.guesses
            else {"prior_sd": [[sd, slope] for sd in (1.0, 1.5, 2.0) for slope in (0.5, 1.0)]}
        )

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        choice = (
            "the highest" if settings.choose == "highest" else "the one likeliest to be on target"
        )
        return [
            self.opening_in_words(),
            "Before each decision, a Bayesian logistic curve of DLT rate against log dose is "
            "fitted to all patients.",
            control_in_words(settings.interval, settings.overdose_limit, None)
            + " If the lowest dose is closed, the trial stops and selects no dose.",
            f"Of the open doses, each cohort gets {choice}." + skipping_in_words(settings.no_skip),
            f"At the end, of the open doses{' that were tried' * settings.tried_only}, {choice} "
            "is selected.",
        ]

    def details(self) -> list[Detail]:
        means, sds, correlation = self.prior.values()
        ties = (
            " Of two doses equally likely to be on target, the lower is taken. If no dose that may "
            f"be given has a chance of {number(_NEGLIGIBLE)} or more, the highest is taken."
        )
        return [
            "The DLT rate at the amount x follows this model, with a binomial likelihood:",
            Formula(f"logit p = α + exp(β) ln({{x}}/{{{precisely(self.reference)}}})"),
            "The prior of α and β is bivariate normal, with a correlation of "
            f"{precisely(correlation)}." + guesses.in_words(self.guesses, self.plan.grid, "DLT"),
            in_rows("The prior.", "Parameter", "αβ", {"Mean": means, "Standard deviation": sds}),
            "Doses are closed afresh at each decision, so one can open again."
            + ties * (self.settings.choose != "highest"),
        ]


METHOD = Blrm
