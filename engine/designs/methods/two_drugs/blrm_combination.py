"""Two-drug logistic regression with overdose control.

Each drug alone has the odds o, with ln o = α + exp(β) ln x, where x is its amount over its
reference dose. Together they have the odds (o1 + o2 + o1 o2) exp(η x1 x2).

Neuenschwander et al., in Statistical Methods in Drug Combination Studies, CRC Press 2014.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.cancelling import Cancelled, never
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import counted, number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import Borrows, HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import any_of, best, drawn, is_near_thing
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
    check_logistic_doses,
    checked_interval,
    closed_start_cautions,
    control_in_words,
    prior_by_dose,
    reference_cautions,
)
from engine.designs.methods.parts.moves import BEYOND_REACH, Diagonal, MoveLimits, Moves
from engine.designs.priors import earlier, ladder_priors, robust_map
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.designs.rules.stop_at_patients import EnoughPatients
from engine.posterior import surfaces
from engine.posterior.curves import logit
from engine.posterior.meta_analysis import Sampler, Table
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING, Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Correlation, Number, PatientCount, Positive, Rate, Whole

_NEARLY_BEST = 0.002
"""Equal priors give exact ties, which the error of integration must not decide."""
_PARAMETERS = ("Log odds at the reference", "Log slope")


class BlrmCombinationSettings(DesignSettings):
    format_1_keys = ("max_increase", "stop_at_patients")
    later_switches = ladder_priors.SWITCHES
    later_keys = ("borrow",)

    borrow: Annotated[robust_map.BorrowForTwo | None, robust_map.SETTING] = None
    prior_follows_doses: FollowsDoses = False
    interval: TargetInterval = (0.2, 0.35)
    overdose_limit: OverdoseLimit = 0.25
    moves: Moves = "one_above_current"
    diagonal: Diagonal = False
    max_increase: MaxIncrease = None
    stop_at_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Stop early with this many patients at one dose",
            "The trial ends when the next dose has this many, and one of the two conditions "
            "below is met.",
            when_on=6,
        ),
    ] = 6
    stop_on_target: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "… if this sure that it is on target",
            "The chance that its DLT rate is in the target range.",
            applies=lambda values: values["stop_at_patients"] is not None,
        ),
    ] = 0.5
    min_patients: Annotated[
        Whole,
        Field(ge=0),
        Setting(
            Kind.NUMBER,
            "… or if the trial has this many patients",
            "In all, at every dose.",
            applies=lambda values: values["stop_at_patients"] is not None,
        ),
    ] = 15
    reference_dose: Annotated[
        tuple[Positive, Positive] | None,
        Setting(
            Kind.NUMBER_PAIR,
            "Reference dose of each drug",
            "The amounts at which the prior is stated. Leave empty for those shown.",
            advanced=True,
        ),
    ] = None
    prior_mean: Annotated[
        tuple[tuple[LogisticMean, LogisticMean], tuple[LogisticMean, LogisticMean]] | None,
        Setting(
            Kind.NUMBERS_OF_EACH_DRUG,
            "Prior means",
            "Of each drug alone, at its reference dose. Log odds of -2.2 are 10%, and -2.9 are 5%.",
            advanced=True,
            columns=_PARAMETERS,
        ),
    ] = None
    prior_sd: Annotated[
        tuple[tuple[LogisticSd, LogisticSd], tuple[LogisticSd, LogisticSd]],
        Setting(
            Kind.NUMBERS_OF_EACH_DRUG,
            "Prior standard deviations",
            "How unsure you are of the prior means.",
            advanced=True,
            columns=_PARAMETERS,
        ),
    ] = ((2**0.5, 2**0.5), (2**0.5, 2**0.5))
    prior_correlation: Annotated[
        tuple[Correlation, Correlation],
        Setting(
            Kind.NUMBER_PAIR,
            "Prior correlations",
            "Between the log odds and the log slope of each drug.",
            advanced=True,
        ),
    ] = (0, 0)
    model: Annotated[
        Literal["linear", "saturating"],
        Setting(
            Kind.CHOICE,
            "Interaction",
            "Whether it grows without limit with the two doses, or levels off.",
            advanced=True,
            choices={"linear": "Linear", "saturating": "Saturating"},
        ),
    ] = "linear"
    interaction_mean: Annotated[
        LogisticMean,
        Setting(
            Kind.NUMBER,
            "Prior mean of the interaction",
            "In log odds at the reference doses. Above 0, the drugs are more toxic together.",
            advanced=True,
        ),
    ] = 0
    interaction_sd: Annotated[
        Number,
        Field(ge=0, le=10),
        Setting(
            Kind.NUMBER,
            "Prior standard deviation of the interaction",
            "With 0, the interaction is fixed at its mean.",
            advanced=True,
        ),
    ] = 2**0.5


class BlrmCombination(Method[BlrmCombinationSettings], Borrows, HasPosterior):
    Settings = BlrmCombinationSettings
    needs = Needs(uniforms=True, barred=True, own_keys=("max_increase", "stop_at_patients"))

    def __init__(self, settings: BlrmCombinationSettings, plan: Plan) -> None:
        agents, lattice = plan.grid.agents, plan.grid.lattice
        check_logistic_doses(agents)
        if settings.prior_follows_doses:
            ladders = [each.doses for each in agents]
            settings = settings.filled_in(
                interval=ladder_priors.target_range(plan.target),
                **ladder_priors.two_logistics(ladders, plan.target, settings.reference_dose),
            )
        super().__init__(settings, plan)
        self.enough = EnoughPatients(settings.stop_at_patients)
        usual = tuple(agent.doses[(len(agent.doses) - 1) // 2] for agent in agents)
        self.reference = settings.reference_dose or usual
        self.means = np.array(settings.prior_mean or [[logit(plan.target / 2), 0]] * 2)
        first, second = (np.array(agent.doses) for agent in agents)
        checked_interval(settings.interval)
        self.borrowing: dict[int, robust_map.RobustMap] = {}
        if settings.borrow:
            earlier.require_earlier(plan)
            priors = zip(self.means, settings.prior_sd, settings.prior_correlation, strict=True)
            self.borrowing = {
                drug: robust_map.RobustMap(
                    settings.borrow.of(drug),
                    plan.earlier[drug],
                    agents[drug].doses,
                    self.reference[drug],
                    prior,
                    settings.interval[1],
                )
                for drug, prior in enumerate(priors)
                if plan.earlier[drug]
            }
        self.limits = MoveLimits(lattice, settings.moves, settings.diagonal)
        if settings.max_increase is not None:
            for amounts in (first[lattice.row], second[lattice.column]):
                self.limits.reach &= amounts / amounts[:, None] <= 1 + settings.max_increase + SLACK

    @property
    def is_ready(self) -> bool:
        return all(each.is_ready for each in self.borrowing.values())

    def prepare(self, cancelled: Cancelled = never) -> None:
        for each in self.borrowing.values():
            each.table(cancelled)

    def _samplers_from(
        self, table: Callable[[robust_map.RobustMap], Table]
    ) -> list[Sampler | None]:
        drugs = map(self.borrowing.get, (0, 1))
        return [Sampler(table(each), each.weight) if each else None for each in drugs]

    @cached_property
    def _samplers(self) -> list[Sampler | None]:
        return self._samplers_from(robust_map.RobustMap.table)

    def _posterior_from(self, samplers: list[Sampler | None]) -> WeightedPoints:
        settings, plan = self.settings, self.plan
        first, second = (np.array(agent.doses) for agent in plan.grid.agents)
        model = surfaces.logistic(
            (first / self.reference[0], second / self.reference[1]),
            self.means,
            np.array(settings.prior_sd),
            np.array(settings.prior_correlation),
            (settings.interaction_mean, settings.interaction_sd),
            settings.model == "saturating",
            samplers,
        )
        grade = Grade.of(2**20, self.doses, plan.is_live, plan.fineness)
        return WeightedPoints(model, settings.interval, grade)

    @cached_property
    def posterior(self) -> WeightedPoints:
        return self._posterior_from(self._samplers)

    def prior_settings(self) -> dict[str, Any]:
        stated = {key: getattr(self.settings, key) for key in ("prior_sd", "interaction_sd")}
        return stated | {"reference_dose": self.reference, "prior_mean": self.means.tolist()}

    @property
    def effort(self) -> float:
        return 0.7 * self.doses * self.plan.fineness / self.plan.cohort_size

    def chances(self, trials: Trials, selecting: Flags | None = None) -> list[Floats]:
        """The chances of being on target and of an overdose.

        With `selecting`, the trials that choose by them at their end, the mean rates come first.
        """
        selects = selecting is not None
        settings, current, tried = self.settings, trials.current_or(self.start), trials.patients > 0

        barred = trials.is_barred()

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            not_under, overdose = summaries[-2:]
            on_target, excess = not_under - overdose, overdose - settings.overdose_limit
            if selecting is not None:
                among, tolerance = tried[rows] & (excess <= doubt) & selecting[rows, None], ROUNDING
            else:
                among, tolerance = (
                    self.limits.allowed(
                        current[rows], tried[rows], (excess > doubt) | barred[rows]
                    ),
                    _NEARLY_BEST,
                )
            edges = abs(excess) < doubt
            if settings.stop_at_patients and not selects:
                edges |= abs(on_target - settings.stop_on_target) < doubt
            leading = best(on_target, among, tolerance + doubt)
            return any_of(leading & edges) | is_near_thing(
                on_target, among, tolerance, doubt, ROUNDING
            )

        # Advice always selects too, so it works out everything once.
        *rates, not_under, overdose = self.posterior.summarise(
            trials.patients, trials.dlts, is_close, with_rates=selects or self.plan.is_live
        )
        return [*rates[:selects], np.maximum(not_under - overdose, 0), overdose]

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.posterior.weighted([trial.dlts[0], trial.patients[0] - trial.dlts[0]]).curves[0]

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.posterior.chances_above(rate, (trials.dlts, trials.patients - trials.dlts))

    def _allowed(self, trials: Trials, closed: Flags) -> Flags:
        current, tried = trials.current_or(self.start), trials.patients > 0
        return self.limits.allowed(current, tried, closed | trials.is_barred())

    def propose(self, trials: Trials) -> Decisions:
        settings, (on_target, overdose) = self.settings, self.chances(trials)
        closed: Flags = overdose > settings.overdose_limit
        allowed = self._allowed(trials, closed)
        candidates = best(on_target, allowed, _NEARLY_BEST)
        dose, unsafe = drawn(candidates, trials.uniform()), ~any_of(allowed)
        settled = (self.enough.at(trials, dose)) & (
            (at(on_target, dose) > settings.stop_on_target)
            | (trials.enrolled >= settings.min_patients)
        )
        stop = first_stop((unsafe, Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(dose, size, stop, closed | unsafe[:, None], candidates)

    def select(self, trials: Trials) -> Conclusions:
        decided = self.propose(trials)
        rates, on_target, overdose = self.chances(trials, decided.stop == Stop.NOT_YET)
        closed = (overdose > self.settings.overdose_limit) | (decided.stop == Stop.TOO_TOXIC)[
            :, None
        ]
        likeliest = best(on_target, (trials.patients > 0) & ~closed, ROUNDING)
        settled = decided.stop == Stop.SETTLED
        return Conclusions(
            np.where(settled, decided.next_dose, drawn(likeliest, trials.uniform(1))), rates
        )

    def estimate(self, trials: Trials) -> Estimates:
        on_target, overdose = self.chances(trials)
        underdose = np.maximum(1 - on_target - overdose, 0)
        others = {"borrowed": self._borrowed(trials)} if self.borrowing else {}
        return Estimates(
            {"underdose": underdose, "on_target": on_target, "overdose": overdose}, {}, others
        )

    def _borrowed(self, trials: Trials) -> Floats:
        """The posterior chance of the borrowed part of each drug's prior."""
        found = np.full((len(trials), 2), np.nan)
        for row, (patients, dlts) in enumerate(zip(trials.patients, trials.dlts, strict=True)):
            points = self.posterior.weighted(
                [dlts, patients - dlts], 2 ** (17 if self.plan.is_live else 14)
            )
            for drug, sampler in enumerate(self._samplers):
                if sampler:
                    shares = sampler.share_borrowed(*ndtr(points.scores[[drug, drug + 2]]))
                    found[row, drug] = shares @ points.weights
        return found

    def _prior_of(self, posterior: WeightedPoints, count: int) -> Curves:
        return posterior.weighted(np.zeros((2, self.doses)), count).curves[0]

    def first_look(self, cancelled: Cancelled) -> Curves:
        samplers = self._samplers_from(lambda each: each.best_so_far(cancelled))
        return self._prior_of(self._posterior_from(samplers), 2**15)

    @cached_property
    def prior_worth(self) -> Floats:
        return self._prior_of(self.posterior, 2**15).worth

    @cached_property
    def prior_chances(self) -> dict[str, Floats]:
        curves = self._prior_of(self.posterior, 2**14)
        low, high = ((curves.rates > cut) @ curves.weights for cut in self.settings.interval)
        return {
            "mean": curves.mean,
            "underdose": 1 - low,
            "on_target": low - high,
            "overdose": high,
        }


class BlrmCombinationText(MethodText[BlrmCombinationSettings]):
    method: BlrmCombination
    about = About(
        title="BLRM",
        full_name="Two-drug Bayesian logistic regression with overdose control",
        summary=(
            "Models each drug and their interaction, and never offers a combination that is too "
            "likely to be an overdose."
        ),
        assumes="a logistic curve for each drug, and a prior that you can defend.",
        rank=3,
        rationale=(
            "It models each drug and their interaction, and limits the chance that any cohort is "
            "overdosed."
        ),
        references=(literature.BLRM_COMBINATION,),
        next_dose=(
            "Fit the model, and close combinations too likely to be an overdose. Give the open "
            "one within reach that is likeliest to be on target."
        ),
        drugs=2,
        unconfirmed=(
            "A presentation that it follows gives each prior spread as 2, which is read here as "
            "a variance.",
        ),
        suggested_for=("model", "earlier"),
        suggested_settings={"stop_at_patients": None},
    )

    @classmethod
    def models_amounts(cls, settings: BlrmCombinationSettings) -> bool:
        return True

    @property
    def references(self) -> tuple[str, ...]:
        return (*super().references, *robust_map.REFERENCES * self.method.borrows)

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return super().unconfirmed * bool(np.allclose(self.settings.prior_sd, 2**0.5))

    def remarks(self) -> list[str]:
        return [earlier.worth_remark(self.method.prior_worth)] if self.method.borrowing else []

    @property
    def sought_interval(self) -> tuple[float, float] | None:
        return self.settings.interval

    def reason(self, trial: Trials, decision: Decisions) -> str:
        on_target, overdose = self.method.chances(trial)
        dose = decision.next_dose[0]
        if dose == NO_DOSE:
            return (
                "No combination within reach is safe enough. Even at the lowest, the chance of an "
                f"overdose is {percent(overdose[0, 0], 0)}."
            )
        reason = (
            f"Of the open combinations within reach, none is likelier to be on target than "
            f"{self.label(dose)}, at {percent(on_target[0, dose], 0)}. Its chance of being an "
            f"overdose is {percent(overdose[0, dose], 0)}."
        )
        return reason + (" It has enough patients." if decision.stop[0] == Stop.SETTLED else "")

    def derived(self) -> dict[str, Any]:
        worth = (
            {"prior_worth": self.plan.grid.shaped(self.method.prior_worth)}
            if self.method.borrowing
            else {}
        )
        return {
            "reference_dose": list(self.method.reference),
            "prior_mean": self.method.means.tolist(),
            **worth,
        }

    def cautions(self) -> list[Problem]:
        settings, agents = self.settings, self.plan.grid.agents
        cautions = self.method.limits.cautions() + reference_cautions(agents, self.method.reference)
        risk = self.method.posterior.prior_chances(self.method.start)[-1]
        return cautions + closed_start_cautions(risk, settings.overdose_limit)

    def _borrowing_in_words(self) -> list[str]:
        if not self.method.borrowing:
            return []
        size = f"{earlier.size_in_words(self.plan.earlier)} who had one drug alone"
        return [
            robust_map.rule_in_words(size, [each.weight for each in self.method.borrowing.values()])
        ]

    def _borrowing_details(self) -> list[Detail]:
        if (borrow := self.settings.borrow) is None:
            return []
        names = " of the first drug", " of the second drug"
        return [
            "Each drug that has earlier trials is then treated by itself, and η keeps its prior.",
            *robust_map.details({names[drug]: borrow.of(drug) for drug in self.method.borrowing}),
        ]

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        rules = [
            self.opening_in_words(),
            "Before each decision, a Bayesian model is fitted to all patients. It has a logistic "
            "curve for each drug, and a term for their interaction.",
            *self._borrowing_in_words(),
            control_in_words(settings.interval, settings.overdose_limit, settings.max_increase),
            f"{self.method.limits.in_words()} The next cohort gets the open combination within "
            "reach that is likeliest to be on target. If none is within reach, it gets the nearest "
            "open one below. If there is none, the trial stops and selects no dose.",
        ]
        if settings.stop_at_patients:
            rules.append(
                "The trial ends early and selects that combination if it has "
                f"{counted(settings.stop_at_patients, 'patient')}, and either its chance of being "
                f"on target is over {percent(settings.stop_on_target)} or the trial has "
                f"{counted(settings.min_patients, 'patient')}."
            )
        return [
            *rules,
            "Otherwise the tried, open combination likeliest to be on target is selected at the "
            "end.",
        ]

    def details(self) -> list[Detail]:
        settings, (first, second) = self.settings, map(precisely, self.method.reference)
        synergy = "x_1 x_2" if settings.model == "linear" else "{2 x_1 x_2}/{1 + x_1 x_2}"
        priors = {
            "Mean": [*self.method.means.ravel(), settings.interaction_mean],
            "Standard deviation": [*np.ravel(settings.prior_sd), settings.interaction_sd],
        }
        names = [
            f"{symbol} of the {which} drug" for which in ("first", "second") for symbol in "αβ"
        ]
        return [
            f"Let x be a drug's amount divided by its reference amount, which is {first} for the "
            f"first drug and {second} for the second. The odds o of a DLT with each drug alone, "
            "and those of the combination, follow this model, with a binomial likelihood:",
            Formula("ln o = α + exp(β) ln x"),
            Formula(f"{{p}}/{{1 − p}} = (o_1 + o_2 + o_1 o_2) exp(η {synergy})"),
            "The priors are normal. The correlation of α with β is "
            f"{precisely(settings.prior_correlation[0])} for the first drug and "
            f"{precisely(settings.prior_correlation[1])} for the second. All else is independent.",
            in_rows("The priors.", "Parameter", [*names, "η"], priors),
            *self._borrowing_details(),
            prior_by_dose(self.plan.grid, self.method.prior_chances),
            "Combinations are closed afresh at each decision. The next one is drawn by lot among "
            f"those whose chance of being on target is within {number(_NEARLY_BEST)} of the best. "
            f"{BEYOND_REACH}",
        ]

    def endings(self) -> dict[Stop, str]:
        settings = self.settings
        question = (
            f"has the next combination {counted(settings.stop_at_patients or 0, 'patient')}, with "
            f"a chance over {percent(settings.stop_on_target)} of being on target or with "
            f"{settings.min_patients} in the whole trial"
        )
        return {Stop.SETTLED: question} if settings.stop_at_patients else {}

    def tuning(self) -> dict[str, list[Any]]:
        return {"interaction_mean": [0.0, 0.3], "interaction_sd": [0.3, 0.7, 1.41]}


METHOD, TEXT = BlrmCombination, BlrmCombinationText
