"""The product of independent beta probabilities design, PIPE.

With t a combination's posterior chance of being at or below the target, a contour has the weight
∏ t below it, times ∏ (1 − t) above it. The next dose lies beside the likeliest contour.

Mander and Sweeting, Stat Med 2015;34:1261.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import betainc

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, never_stops
from engine.common.wording import counted, percent
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, by_dose
from engine.designs.core.draws import any_of, best, drawn, first_of
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Batch, Trials, at
from engine.designs.methods.parts.moves import BEYOND_REACH, Diagonal, MoveLimits, Moves
from engine.designs.rules.stop_at_patients import EnoughPatients
from engine.posterior import staircases
from engine.posterior.beta_priors import with_median
from engine.posterior.curves import expit, logit
from engine.posterior.distinct import at_each_dose, distinct_rows
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import PatientCount, Rate, RateOrGrid, SizeOrGrid, Whole


class PipeSettings(DesignSettings):
    format_1_keys = ("stop_at_patients",)

    skeleton: Annotated[
        RateOrGrid | None,
        Setting(
            Kind.RATE_GRID,
            "Expected DLT rate of each combination",
            "The prior median, in per cent. Unless you change it, it crosses the target in the "
            "middle of the grid.",
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a combination when this sure it is too toxic",
            "It is closed while its chance of lying above the MTD contour is this or more.",
            when_on=0.8,
        ),
    ] = 0.8
    moves: Moves = "neighbours"
    diagonal: Diagonal = True
    stop_at_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Stop early with this many patients at one dose",
            "The trial ends when a combination that would be recommended has this many.",
            when_on=9,
        ),
    ] = None
    min_patients: Annotated[
        Whole,
        Field(ge=0),
        Setting(
            Kind.NUMBER,
            "… but not before the trial has this many",
            "In all, at every dose.",
            applies=lambda values: values["stop_at_patients"] is not None,
        ),
    ] = 0
    prior_patients: Annotated[
        SizeOrGrid | None,
        Setting(
            Kind.NUMBER_GRID,
            "Weight of the prior, in patients",
            "At each combination. Usually one patient is spread over the whole grid.",
            advanced=True,
        ),
    ] = None
    admissible: Annotated[
        Literal["closest", "adjacent"],
        Setting(
            Kind.CHOICE,
            "Combinations to choose from",
            "Those at the corners of the contour, or all that touch it.",
            advanced=True,
            choices={"closest": "Closest to the contour", "adjacent": "Adjacent to it"},
        ),
    ] = "closest"
    choose: Annotated[
        Literal["fewest_patients", "weighted_random"],
        Setting(
            Kind.CHOICE,
            "Choice among them",
            "Both favour the combinations that have been given least.",
            advanced=True,
            choices={"fewest_patients": "Fewest patients", "weighted_random": "Weighted at random"},
        ),
    ] = "fewest_patients"
    stop_lowest_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Stop when this sure the lowest dose is too toxic",
            "Judged on the lowest combination's own patients.",
            advanced=True,
            when_on=0.95,
        ),
    ] = None
    stop_lowest_patients: Annotated[
        PatientCount,
        Setting(
            Kind.NUMBER,
            "… once it has this many patients",
            "With fewer, that rule does not apply.",
            advanced=True,
            applies=lambda values: values["stop_lowest_above"] is not None,
        ),
    ] = 3


@dataclass
class Contour(Batch):
    above: Flags
    """The likeliest contour, as the doses that it puts above the target."""
    chance_above: Floats
    lowest_is_toxic: Flags


class Pipe(Method[PipeSettings], HasPosterior):
    Settings = PipeSettings
    needs = Needs(uniforms=True, barred=True, own_keys=("stop_at_patients",))

    def __init__(self, settings: PipeSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.enough = EnoughPatients(settings.stop_at_patients)
        grid, lattice = plan.grid, plan.grid.lattice
        steps = lattice.row + lattice.column + 2 - sum(grid.shape) / 2 - 1.25
        self.median = grid.for_each(
            settings.skeleton, expit(logit(plan.target) + 0.6 * steps), "skeleton"
        )
        self.prior_size = grid.for_each(
            settings.prior_patients, 1 / len(grid.in_use), "prior_patients"
        )
        self.a, self.b = with_median(self.median, self.prior_size)
        self.lattice, self.limits = lattice, MoveLimits(lattice, settings.moves, settings.diagonal)

    def prior_settings(self) -> dict[str, Any]:
        return {"skeleton": self.median, "prior_patients": self.prior_size}

    @property
    def effort(self) -> float:
        return 1 + self.doses / 6 / self.plan.cohort_size

    def _log_odds_above(self, dose: Ints, patients: Ints, dlts: Ints) -> Floats:
        a, b, target = self.a[dose] + dlts, self.b[dose] + (patients - dlts), self.plan.target
        above, below = np.maximum([betainc(b, a, 1 - target), betainc(a, b, target)], 1e-300)
        return np.log(above) - np.log(below)

    def posterior_curves(self, trial: Trials) -> Curves:
        """Its doses' rates are independent, so a curve need not rise."""
        return Curves.of_betas(self.a + trial.dlts[0], self.b + trial.patients[0] - trial.dlts[0])

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return betainc(self.b + (trials.patients - trials.dlts), self.a + trials.dlts, 1 - rate)

    def contour(self, patients: Ints, dlts: Ints) -> Contour:
        settings, log_odds = self.settings, at_each_dose(self._log_odds_above, patients, dlts)
        available = self.order.available.reshape(self.plan.grid.shape)
        costs = (
            np.ascontiguousarray(log_odds.T).reshape(*available.shape, -1) * available[..., None]
        )
        # Of equal contours, the slack picks the one with the most doses above it.
        below = staircases.lightest(costs + SLACK * available[..., None])
        chance = staircases.share_outside(costs, available)
        lowest_is_toxic = (patients[:, 0] >= settings.stop_lowest_patients) & (
            expit(log_odds[:, 0]) > (settings.stop_lowest_above or np.inf)
        )
        return Contour(
            ~below.reshape(self.doses, -1).T, chance.reshape(self.doses, -1).T, lowest_is_toxic
        )

    def _admissible(self, above: Flags, allowed: Flags) -> Flags:
        lattice = self.lattice
        closest = allowed & np.where(
            above,
            ~lattice.just_above(allowed & above),
            ~lattice.just_below(allowed & ~above),
        )
        if self.settings.admissible == "closest":
            return closest
        places = lattice.above & (np.maximum(lattice.row_rise, lattice.column_rise) == 1)
        # A gap counts as off the grid, so a dose is inside only with all three places on its side.
        alike = np.where(
            above, above @ places.astype(np.float32), ~above @ places.T.astype(np.float32)
        )
        adjacent = allowed & (alike < 3)
        return np.where(any_of(adjacent)[:, None], adjacent, closest)

    def _judge(self, trials: Trials) -> tuple[Floats | Flags, Flags, Flags, Ints]:
        """The weights of the next doses, the closed doses, those recommended, and any stop."""
        current, settings = trials.current_or(self.start), self.settings
        example, place = distinct_rows(trials.patients, trials.dlts, current[:, None])
        patients = trials.patients[example]
        contour = self.contour(patients, trials.dlts[example])
        closed = contour.chance_above >= (settings.eliminate_above or np.inf)
        barred = trials.is_barred()[example]
        allowed = self.limits.allowed(current[example], patients > 0, closed | barred)
        unsafe = ~any_of(allowed) | contour.lowest_is_toxic
        closed |= unsafe[:, None]
        kept, size = self._admissible(contour.above, allowed), self.prior_size + patients
        weights = best(-size, kept) if settings.choose == "fewest_patients" else kept / size
        safe = ~contour.above & ~closed
        recommended = safe & (patients > 0) & ~self.lattice.just_below(safe)
        settled = any_of(recommended & self.enough.among(patients))
        settled &= patients.sum(axis=1) >= settings.min_patients
        stop = first_stop((unsafe, Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        return weights[place], closed[place], recommended[place], stop[place]

    def propose(self, trials: Trials) -> Decisions:
        weights, closed, _, stop = self._judge(trials)
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(drawn(weights, trials.uniform()), size, stop, closed, weights > 0)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """PIPE also goes down to spread its patients along the contour."""
        return at(self.contour(trials.patients, trials.dlts).above, trials.current)

    def select(self, trials: Trials) -> Conclusions:
        recommended = self._judge(trials)[2]
        rates = (self.a + trials.dlts) / (self.prior_size + trials.patients)
        selected = first_of(best(-abs(rates - self.plan.target), recommended))
        return Conclusions(selected, rates, recommended)

    def estimate(self, trials: Trials) -> Estimates:
        contour = self.contour(trials.patients, trials.dlts)
        per_dose: dict[str, Any] = {
            "contour": contour.above.astype(int),
            "above_contour": contour.chance_above,
        }
        return Estimates(per_dose, {}, {})


class PipeText(MethodText[PipeSettings]):
    method: Pipe
    about = About(
        title="PIPE",
        full_name="Product of independent beta probabilities escalation",
        summary=(
            "Finds the whole contour between safe and toxic combinations, spreads patients along "
            "it, and recommends those just below it."
        ),
        assumes="only that toxicity rises with each drug.",
        rank=5,
        rationale=(
            "It estimates the whole contour of maximum tolerated combinations, and assumes only "
            "that toxicity rises with each drug."
        ),
        references=(literature.PIPE,),
        next_dose=(
            "Find the likeliest contour between safe and toxic combinations. Give an open "
            "combination next to it, favouring those given least."
        ),
        drugs=2,
        unconfirmed=(
            "The optional early stop is this project's reading of a dialog shown in a "
            "presentation.",
        ),
        suggested_for=("undecided", "model"),
    )

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return super().unconfirmed * bool(self.settings.stop_at_patients)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        contour, dose = self.method.contour(trial.patients, trial.dlts), decision.next_dose[0]
        if contour.lowest_is_toxic[0]:
            return f"{self.outcomes_at(trial, 0)}, which is enough to stop the trial for toxicity."
        if decision.stop[0] == Stop.TOO_TOXIC:
            chance = percent(contour.chance_above[0, 0], 0)
            return f"Even the lowest combination has a {chance} chance of lying above the contour."
        if decision.stop[0] == Stop.SETTLED:
            enough = self.settings.stop_at_patients
            return f"A combination just below the contour has {enough} or more patients."
        side = "above" if contour.above[0, dose] else "below"
        return (
            f"{self.label(dose)} lies {side} the likeliest contour, as near it as can be reached. "
            "Its chance of being above the true one is "
            f"{percent(contour.chance_above[0, dose], 0)}."
        )

    def derived(self) -> dict[str, Any]:
        priors = {
            "skeleton": self.method.median,
            "prior_patients": self.method.prior_size,
            "prior_a": self.method.a,
            "prior_b": self.method.b,
        }
        return {key: self.plan.grid.estimated(values) for key, values in priors.items()}

    def cautions(self) -> list[Problem]:
        settings, cautions = self.settings, self.method.limits.cautions()
        if settings.eliminate_above is None and settings.stop_lowest_above is None:
            cautions.append(never_stops("eliminate_above", 0.8))
        nobody = np.zeros((1, self.method.doses), np.int16)
        if self.method.contour(nobody, nobody).chance_above[0, self.method.start] >= (
            settings.eliminate_above or np.inf
        ):
            message = (
                "The prior alone closes the starting dose. The first cohort would still get it. "
                "Start lower, or lower these rates."
            )
            cautions.append(Problem(("skeleton",), message))
        return cautions + self.plan.grid.falls_in(
            self.plan.grid.shaped(self.method.median), "skeleton"
        )

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        near = "closest to" if settings.admissible == "closest" else "adjacent to"
        choice = "the one with the fewest patients is given, by lot if they tie"
        if settings.choose == "weighted_random":
            choice = (
                "one is drawn, with a chance inversely proportional to its patients, prior ones "
                "included"
            )
        rules = [
            self.opening_in_words(),
            "A contour is a line across the grid that parts the combinations below the target from "
            "those above it. Before each decision, every possible contour is weighed against the "
            "data, and the likeliest is found.",
            f"{self.method.limits.in_words()} Of the open combinations within reach that are "
            f"{near} the likeliest contour, {choice}.",
        ]
        if settings.eliminate_above is not None:
            rules.append(
                "A combination is closed while its chance of lying above the contour is "
                f"{percent(settings.eliminate_above)} or more. If all are closed, the trial stops "
                "and selects no dose."
            )
        if settings.stop_lowest_above is not None:
            rules.append(
                "The trial stops and selects no dose if the lowest combination has "
                f"{counted(settings.stop_lowest_patients, 'patient')} and its chance of exceeding "
                f"the target is over {percent(settings.stop_lowest_above)}."
            )
        if settings.stop_at_patients:
            rules.append(
                "The trial ends early once a combination that would be recommended has "
                f"{counted(settings.stop_at_patients, 'patient')}{self._least_in_words()}."
            )
        return [
            *rules,
            "At the end, every tried, open combination just below the contour is recommended. "
            "There may be none.",
        ]

    def _least_in_words(self) -> str:
        least = self.settings.min_patients
        return f", with {least} in the whole trial" if least else ""

    def details(self) -> list[Detail]:
        priors = {
            "Median": self.method.median,
            "Patients": self.method.prior_size,
            "a": self.method.a,
            "b": self.method.b,
        }
        kept = (
            "A combination within reach is closest to the contour if none of its neighbours in "
            "that direction is both within reach and on its own side."
        )
        if self.settings.admissible == "adjacent":
            kept = (
                "A combination is adjacent to the contour if one step in that direction, of either "
                "drug or of both, crosses the contour or leaves the grid. If none within reach is, "
                f"the closest are used. {kept}"
            )
        return [
            "Each combination has an independent Beta(a, b) prior, so its posterior is Beta(a + y, "
            "b + n − y). Let t be its posterior chance of p ≤ φ. A contour must keep a combination "
            "below it whenever one with as much of both drugs is below it. Its weight is:",
            Formula("∏_{below} t × ∏_{above} (1 − t)"),
            by_dose("The priors.", self.plan.grid, priors),
            "The heaviest contour is the likeliest. Of equal ones, that with the most combinations "
            "above it is taken. A combination's chance of lying above the contour is the share of "
            "all the weight that is on contours which put it there."
            + (
                " Contours that differ only in what is left out count once."
                if self.plan.grid.gaps
                else ""
            ),
            "Towards the contour means upwards from a combination below it, and downwards from one "
            f"above it. {kept} Patients are counted with the prior's a + b. {BEYOND_REACH}",
            "A combination is just below the contour if it is below it, and no step up in one drug "
            "leads to an open combination that is also below it.",
        ]

    def endings(self) -> dict[Stop, str]:
        enough, least = self.settings.stop_at_patients, self._least_in_words()
        question = f"has a combination just below the contour {enough} patients{least}"
        return {Stop.SETTLED: question} if enough else {}

    def tuning(self) -> dict[str, list[Any]]:
        sizes = [round(total / len(self.plan.grid.in_use), 4) for total in (1, 3, 9)]
        return {
            "prior_patients": sizes,
            "admissible": ["closest", "adjacent"],
            "choose": ["fewest_patients", "weighted_random"],
        }


METHOD, TEXT = Pipe, PipeText
