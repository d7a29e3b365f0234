"""Bayesian logistic regression with overdose control.

At the amount x, logit p = α + exp(β) ln(x/x_ref), and (α, β) is normal. Of the doses whose chance
of being an overdose is within the limit, the next is the likeliest to be on target.

Neuenschwander, Branson and Gsponer, Stat Med 2008;27:2420.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, never
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import AllowsBackfill, Borrows, HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import best, first_of, with_all_above
from engine.designs.core.method import Method
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.overdose.parts.blrm_settings import BlrmSettings
from engine.designs.methods.overdose.parts.control import (
    check_logistic_doses,
    checked_interval,
    closed_start_cautions,
    control_in_words,
    prior_by_dose,
    reference_cautions,
)
from engine.designs.methods.parts.limits import Limit, held_in_words, no_skipping, skipping_in_words
from engine.designs.priors import earlier, guesses, ladder_priors, robust_map
from engine.designs.priors.guesses import Guesses
from engine.designs.rules.max_increase import increases_of, reach_of
from engine.posterior.curves import logit
from engine.posterior.distinct import distinct_rows
from engine.posterior.dose_curves import LogDoseModel
from engine.posterior.exceedance import Exceedance
from engine.posterior.meta_analysis import BorrowingModel, Table
from engine.posterior.quadrature import GridPosterior, Summary
from engine.posterior.weighted_curves import Curves

_NEGLIGIBLE = 1e-4
"""Smaller chances of being on target cannot be ranked. Such doses are all far too low."""
_WIDEST_SLOPE_SD = 5


ModelOf = Callable[[Floats, Any, Any, float], LogDoseModel]
"""Makes a model from the doses' log ratios, and the prior's means, deviations and correlation."""


@lru_cache(maxsize=32)
def _prior_from(
    model_of: ModelOf, stated: Guesses, log_ratios: tuple[float, ...], level: float
) -> dict[str, Any]:
    def family(values: Floats) -> Floats:
        model = model_of(np.array(log_ratios), values[:2], np.exp(values[2:4]), np.tanh(values[4]))
        return model.prior_log_odds(2**13)

    usual, bounds = (
        np.array([level, 0, np.log(2), 0, 0]),
        ([-15, -4, -3, -3, -1.4], [15, 4, 2, 0.8, 1.4]),
    )
    found = guesses.fitted(family, stated, usual, bounds)
    return {
        "prior_mean": found[:2].round(3).tolist(),
        "prior_sd": np.exp(found[2:4]).round(3).tolist(),
        "prior_correlation": round(float(np.tanh(found[4])), 3),
    }


BANDS_UNCONFIRMED = (
    "The optional limit on an unacceptable DLT rate is modelled on the book by Berry, Carlin, "
    "Lee and Müller, but has not been checked against it."
)


@dataclass(frozen=True)
class Chances:
    """Each is [trial, dose]."""

    on_target: Floats
    risks: dict[str, Floats]
    """Each chance that can close a dose, under the key that `advise` prints."""
    rates: dict[str, Floats]
    """The posterior means, likewise. They may be left out when only a decision is wanted."""

    @property
    def overdose(self) -> Floats:
        return self.risks["overdose"]


class Blrm(Method[BlrmSettings], AllowsBackfill, Borrows, HasPosterior):
    Settings: ClassVar[type[BlrmSettings]] = BlrmSettings
    usual_sds = 2.0, 1.0

    def model_of(self) -> ModelOf:
        return LogDoseModel

    @staticmethod
    def intercept_for(log_odds: float, plan: Plan) -> float:
        """The α that gives the reference dose those odds of a DLT."""
        return log_odds

    def counts(self, trials: Trials) -> tuple[Ints, Ints]:
        """What the likelihood counts, and the DLTs among them."""
        return trials.patients, trials.dlts

    def __init__(self, settings: BlrmSettings, plan: Plan) -> None:
        check_logistic_doses(plan.grid.agents)
        if settings.prior_follows_doses:
            settings = settings.filled_in(interval=ladder_priors.target_range(plan.target))
            if not any(settings.toxicity_guesses or ()):
                doses, reference = plan.grid.agents[0].doses, settings.reference_dose
                suited = ladder_priors.logistic(doses, plan.target, reference)
                level, slope = suited["prior_mean"]
                suited["prior_mean"] = round(self.intercept_for(level, plan), 3), slope
                settings = settings.filled_in(**suited)
        super().__init__(settings, plan)
        checked_interval(settings.interval)
        self.amounts = np.array(plan.grid.agents[0].doses)
        self.reference = settings.reference_dose or float(self.amounts[(self.doses - 1) // 2])
        log_ratios = np.log(self.amounts) - np.log(self.reference)
        self.guesses = guesses.checked(settings.toxicity_guesses, plan.grid, "toxicity_guesses")
        level = self.intercept_for(float(logit(plan.target)), plan)
        self.prior: dict[str, Any] = {
            "prior_mean": list(settings.prior_mean or (level, 0.0)),
            "prior_sd": list(settings.prior_sd or self.usual_sds),
            "prior_correlation": settings.prior_correlation or 0.0,
        }
        if self.guesses:
            self.prior = _prior_from(self.model_of(), self.guesses, tuple(log_ratios), level)
            guesses.refuse_other_priors(settings, self.prior)
        if self.prior["prior_sd"][1] > _WIDEST_SLOPE_SD:
            raise refusal(f"For the log slope, enter {_WIDEST_SLOPE_SD} or less.", "prior_sd")
        self.model = self.model_of()(log_ratios, *self.prior.values())
        self._increases = increases_of(settings, self.doses)
        self._reach = reach_of(self._increases, self)
        self.risk_limits = {"overdose": settings.overdose_limit}
        self.cuts = list(settings.interval)
        if settings.unacceptable:
            if settings.unacceptable[0] <= settings.interval[1]:
                top = percent(settings.interval[1])
                raise refusal(
                    f"Enter a rate above the target range's {top}, and then a chance.",
                    "unacceptable",
                )
            self.cuts.append(settings.unacceptable[0])
            self.risk_limits["unacceptable_chance"] = settings.unacceptable[1]
        self.borrowing: robust_map.RobustMap | None = None
        if settings.borrow:
            earlier.require_earlier(plan)
            self.borrowing = robust_map.RobustMap(
                settings.borrow,
                plan.earlier[0],
                plan.grid.agents[0].doses,
                self.reference,
                list(self.prior.values()),
                settings.interval[1],
            )

    @property
    def is_ready(self) -> bool:
        return self.borrowing is None or self.borrowing.is_ready

    def prepare(self, cancelled: Cancelled = never) -> None:
        if self.borrowing:
            self.borrowing.table(cancelled)

    def _posterior_from(self, table: Table, weight: float, cuts: list[float]) -> GridPosterior:
        return GridPosterior(BorrowingModel(self.model.labels[0], table, weight), cuts)

    @cached_property
    def posterior(self) -> GridPosterior:
        if self.borrowing is None:
            return GridPosterior(self.model, self.cuts)
        return self._posterior_from(self.borrowing.table(), self.borrowing.weight, self.cuts)

    @cached_property
    def _exceedance(self) -> Exceedance:
        return Exceedance(self.posterior.model, np.exp(self.posterior.log_weights))

    def prior_settings(self) -> dict[str, Any]:
        return self.prior | {"reference_dose": self.reference, "toxicity_guesses": None}

    @property
    def effort(self) -> float:
        return 1 + 9 / self.plan.cohort_size

    def _summary(self, trials: Trials) -> tuple[Summary, Ints]:
        """The distinct posteriors, and each trial's place among them."""
        patients, dlts = self.counts(trials)
        example, place = distinct_rows(patients, dlts)
        return self.posterior.summarise(patients[example], dlts[example]), place

    def chances(self, trials: Trials, *, selects: bool = False) -> Chances:
        summary, place = self._summary(trials)
        return self.chances_from(summary.above[:, place], {"toxicity": summary.toxicity[place]})

    def chances_from(self, above: Floats, rates: dict[str, Floats]) -> Chances:
        """`above` has the chance of passing each of `cuts`, in their order."""
        risks = dict(zip(self.risk_limits, above[1:], strict=False))
        return Chances(np.maximum(above[0] - above[1], 0), risks, rates)

    def closed(self, chances: Chances, margin: Any = 0) -> Flags:
        passed = [chances.risks[key] > limit + margin for key, limit in self.risk_limits.items()]
        return with_all_above(np.any(passed, axis=0))

    def chosen(self, on_target: Floats, among: Flags) -> Ints:
        likeliest = first_of(best(on_target, among))
        if self.settings.choose == "highest":
            return highest(among)
        return np.where(at(on_target, likeliest) < _NEGLIGIBLE, highest(among), likeliest)

    def limits(self, trials: Trials) -> list[Limit]:
        limits, steps = [no_skipping(trials, self.plan)] * self.settings.no_skip, self.plan.steps
        if steps.has_optional:
            limits.append(Limit(~steps.withheld(trials), "an optional dose waits for a DLT"))
        if np.isfinite(self._increases).any():
            base = steps.rises_from(trials)
            allows = self._reach[np.where(base == NO_DOSE, self.start, base)]
            # A reason is only ever read for a batch of one.
            most = percent(min(self._increases[base[0]], 100))
            limits.append(Limit(allows, f"it may rise by at most {most} at a time"))
        return limits

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        return self.chances_above(trials, rate)[:, 0]

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.posterior.curves(*self.counts(trial))

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        if rate not in self.cuts:
            return self._exceedance.at_each_dose(rate, *self.counts(trials))
        summary, place = self._summary(trials)
        return summary.above[self.cuts.index(rate), place]

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return ~self.closed(self.chances(trials))

    def within_reach(self, trials: Trials, *, selects: bool) -> Flags:
        """The doses among which it chooses, if they are open."""
        if selects:
            return (trials.patients > 0) | (not self.settings.tried_only)
        everywhere = np.ones(trials.patients.shape, bool)
        return np.all([everywhere, *(each.allows for each in self.limits(trials))], axis=0)

    def propose(self, trials: Trials) -> Decisions:
        chances = self.chances(trials)
        closed = self.closed(chances)
        dose = self.chosen(chances.on_target, ~closed & self.within_reach(trials, selects=False))
        stop = first_stop((closed[:, 0], Stop.TOO_TOXIC))
        return Decisions(dose, np.full(len(trials), self.plan.cohort_size), stop, closed)

    def select(self, trials: Trials) -> Conclusions:
        chances = self.chances(trials, selects=True)
        among = ~self.closed(chances) & self.within_reach(trials, selects=True)
        return Conclusions(self.chosen(chances.on_target, among), chances.rates["toxicity"])

    @cached_property
    def prior_log_odds(self) -> Floats:
        return self.model.prior_log_odds(2**14)

    def bars(self, trials: Trials) -> dict[str, Floats]:
        chances = self.chances(trials)
        underdose = np.maximum(1 - chances.on_target - chances.overdose, 0)
        return {"underdose": underdose, "on_target": chances.on_target, **chances.risks}

    def ranges(self, trials: Trials) -> Floats:
        """The 5% and 95% points of each DLT rate, as [trial, end, dose]."""
        return self.posterior.quantiles(*self.counts(trials), [0.05, 0.95])

    def _borrowed(self, trials: Trials) -> Floats:
        """The posterior chance of the part of the prior that comes from the earlier trials."""
        assert self.borrowing is not None
        table, weight = self.borrowing.table(), self.borrowing.weight
        mixed, own = (
            each.summarise(trials.patients, trials.dlts).log_evidence
            for each in (self.posterior, self._posterior_from(table, 1, []))
        )
        return np.clip(1 - weight * np.exp(own - mixed), 0, 1) * (weight < 1)

    def estimate(self, trials: Trials) -> Estimates:
        lower, upper = self.ranges(trials).swapaxes(0, 1)
        others: dict[str, Any] = {"overdose_limit": [self.settings.overdose_limit] * len(trials)}
        if self.borrowing:
            others["borrowed"] = self._borrowed(trials)
        bands = {"toxicity_lower": lower, "toxicity_upper": upper}
        return Estimates(self.bars(trials) | bands, {}, others)

    def first_look(self, cancelled: Cancelled) -> Curves:
        assert self.borrowing is not None
        table = self.borrowing.best_so_far(cancelled)
        return self._posterior_from(table, self.borrowing.weight, []).prior_curves(self.doses)

    @cached_property
    def prior_curves(self) -> Curves:
        return self.posterior.prior_curves(self.doses)


class BlrmText(MethodText[BlrmSettings]):
    method: Blrm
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
        suggested_for=("model", "earlier"),
        unconfirmed=(BANDS_UNCONFIRMED,),
    )

    @classmethod
    def models_amounts(cls, settings: BlrmSettings) -> bool:
        return True

    @property
    def references(self) -> tuple[str, ...]:
        return (*super().references, *robust_map.REFERENCES * self.method.borrows)

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return (BANDS_UNCONFIRMED,) * bool(self.settings.unacceptable)

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        return self.settings.interval

    def risk_in_words(self, key: str) -> str:
        """What a risk says of a dose, as words that follow the dose's name."""
        if key == "unacceptable_chance" and self.settings.unacceptable:
            return f"has a DLT rate above {percent(self.settings.unacceptable[0])}"
        return "is an overdose"

    def _closing_risk(self, chances: Chances, dose: int) -> tuple[str, str]:
        """The first risk that closes a dose, in words, and its chance."""
        risks = {key: each[0, dose] for key, each in chances.risks.items()}
        key = max(risks, key=lambda key: risks[key] > self.method.risk_limits[key])
        return self.risk_in_words(key), percent(risks[key], 0)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        chances, dose = self.method.chances(trial), decision.next_dose[0]
        if dose == NO_DOSE:
            risk, chance = self._closing_risk(chances, 0)
            return (
                f"The chance that even the lowest dose {risk} is {chance}, so every dose is closed."
            )
        closed = self.method.closed(chances)
        wanted, lowest = self.method.chosen(chances.on_target, ~closed)[0], int(closed[0].argmax())
        merit = (
            "the highest" if self.settings.choose == "highest" else "the likeliest to be on target"
        )
        reason = (
            f"Of the open doses, {self.label(wanted)} is {merit}. Its chance of being on target "
            f"is {percent(chances.on_target[0, wanted], 0)}, and of being an overdose "
            f"{percent(chances.overdose[0, wanted], 0)}."
        )
        if closed.any() and chances.overdose[0, lowest] <= self.settings.overdose_limit:
            risk, chance = self._closing_risk(chances, lowest)
            reason += f" The chance that {self.label(lowest)} {risk} is {chance}, so it is closed."
        return reason + held_in_words(wanted, dose, self.method.limits(trial))

    def lowest_above_in_words(self) -> str:
        return "by the model"

    def derived(self) -> dict[str, Any]:
        bars = {
            key: each[0].tolist()
            for key, each in self.method.bars(Trials.empty(1, self.method.doses, 1)).items()
        }
        derived = {"reference_dose": self.method.reference, **self.method.prior}
        if self.method.borrowing:
            summary = guesses.summary_of_curves(self.method.prior_curves)
            derived["prior_worth"] = self.method.prior_curves.worth.tolist()
        else:
            summary = guesses.summary_of(self.method.prior_log_odds)
        limit = {"overdose_limit": self.settings.overdose_limit}
        return derived | {"toxicity_prior": summary | bars | limit}

    def remarks(self) -> list[str]:
        return (
            [earlier.worth_remark(self.method.prior_curves.worth)] if self.method.borrowing else []
        )

    def _closed_start_cautions(self) -> list[Problem]:
        settings = self.settings
        if self.method.borrowing is None and len(self.method.risk_limits) == 1:
            risk = float(
                (self.method.prior_log_odds[self.method.start] > logit(settings.interval[1])).mean()
            )
            return closed_start_cautions(risk, settings.overdose_limit)
        chances = self.method.chances(Trials.empty(1, self.method.doses, 1))
        if found := closed_start_cautions(
            chances.overdose[0, self.method.start], settings.overdose_limit
        ):
            return found
        risk_words, chance = self._closing_risk(chances, self.method.start)
        message = (
            f"The prior alone closes the starting dose: the chance that it {risk_words} is "
            f"{chance}. The first cohort would still get it. Start lower, or relax that limit."
        )
        return [Problem(("method",), message)] * bool(
            self.method.closed(chances)[0, self.method.start]
        )

    def cautions(self) -> list[Problem]:
        settings, grid = self.settings, self.plan.grid
        cautions = [
            *self._closed_start_cautions(),
            *reference_cautions(grid.agents, [self.method.reference]),
            *guesses.misfits(
                self.method.guesses, lambda: self.method.prior_log_odds, grid, "toxicity_guesses"
            ),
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
            if self.method.guesses
            else {"prior_sd": [[sd, slope] for sd in (1.0, 1.5, 2.0) for slope in (0.5, 1.0)]}
        )

    def fit_in_words(self) -> str:
        return (
            "Before each decision, a Bayesian logistic curve of DLT rate against log dose is "
            "fitted to all patients."
        )

    def curve_details(self) -> list[Detail]:
        return [
            "The DLT rate at the amount x follows this model, with a binomial likelihood:",
            Formula(f"logit p = α + exp(β) ln({{x}}/{{{precisely(self.method.reference)}}})"),
        ]

    def model_in_words(self) -> list[str]:
        if self.method.borrowing is None:
            return []
        size = earlier.size_in_words(self.plan.earlier)
        return [robust_map.rule_in_words(size, [self.method.borrowing.weight])]

    def model_details(self) -> list[Detail]:
        return robust_map.details({"": self.settings.borrow}) if self.settings.borrow else []

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        choice = (
            "the highest" if settings.choose == "highest" else "the one likeliest to be on target"
        )
        return [
            self.opening_in_words(),
            self.fit_in_words(),
            *self.model_in_words(),
            control_in_words(settings.interval, settings.overdose_limit, None)
            + "".join(
                f" It is also closed while the chance that it {self.risk_in_words(key)} is over "
                f"{percent(limit)}."
                for key, limit in list(self.method.risk_limits.items())[1:]
            )
            + " If the lowest dose is closed, the trial stops and selects no dose.",
            f"Of the open doses, each cohort gets {choice}." + skipping_in_words(settings.no_skip),
            f"At the end, of the open doses{' that were tried' if settings.tried_only else ''}, "
            f"{choice} is selected.",
        ]

    def details(self) -> list[Detail]:
        means, sds, correlation = self.method.prior.values()
        ties = (
            " Of two doses equally likely to be on target, the lower is taken. If no dose that may "
            f"be given has a chance of {number(_NEGLIGIBLE)} or more, the highest is taken."
        )
        return [
            *self.curve_details(),
            "The prior of α and β is bivariate normal, with a correlation of "
            f"{precisely(correlation)}."
            + guesses.in_words(self.method.guesses, self.plan.grid, "DLT"),
            in_rows("The prior.", "Parameter", "αβ", {"Mean": means, "Standard deviation": sds}),
            *self.model_details(),
            prior_by_dose(self.plan.grid, self.derived()["toxicity_prior"]),
            "Doses are closed afresh at each decision, so one can open again."
            + (ties if self.settings.choose != "highest" else ""),
        ]


METHOD, TEXT = Blrm, BlrmText
