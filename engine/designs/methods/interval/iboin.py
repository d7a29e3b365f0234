"""Informative BOIN.

The rates h = a, φ and b stand for going up, staying and going down. The move is that of the largest
π_h h^y (1 − h)^(n − y), where the prior weight π_h comes from the dose's expected rate.

Zhou et al., Pharm Stat 2021;20:1017.
"""

import math
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Discriminator, Field, Tag
from scipy.special import betaincinv, gammaln, logsumexp, xlog1py, xlogy

from engine.common.arrays import SLACK, Floats, Ints
from engine.common.cancelling import Cancelled
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, listed, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import Borrows
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail, by_dose
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.interval.boin import Boin, BoinSettings, BoinText
from engine.designs.methods.parts.conflict import DOWN, STAY, UP
from engine.designs.priors import earlier
from engine.designs.rules.titration import Titration
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.limits import MAX_PATIENTS
from engine.study.values import Flag, Skeleton, Whole, one_or_several

_Worth = Annotated[Whole, Field(ge=0, le=MAX_PATIENTS)]
_MOVES = np.array([DOWN, UP, STAY])
"""The moves, in the order in which they win a tie."""


class IboinSettings(BoinSettings):
    format_1_keys = ("stop_at_patients",)

    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected DLT rate at each dose",
            "Unless you change it, it is fitted to the earlier trials and follows them.",
        ),
    ] = None
    prior_patients: Annotated[
        Annotated[
            Annotated[_Worth, Tag("<one>")] | Annotated[tuple[_Worth, ...], Tag("<rows>")],
            Discriminator(one_or_several),
        ]
        | None,
        Setting(
            Kind.ONE_OR_EACH,
            "Patients that each expected rate is worth",
            "One number, or one for each dose. 0 gives the plain BOIN.",
        ),
    ] = None
    robust: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Ignore the expected rates above the expected MTD",
            "If that is in the upper half of the doses. The trial can then climb more freely, in "
            "case the drug is safer than expected.",
            advanced=True,
        ),
    ] = False
    select_with_prior: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Use the expected rates in the final selection",
            "Without this, the dose is selected on this trial's patients alone.",
            advanced=True,
        ),
    ] = True


class Iboin(Boin, Borrows):
    Settings: ClassVar[type[IboinSettings]] = IboinSettings
    settings: IboinSettings
    needs = Needs(only_counts=True, conflicting_keys=Titration.keys)

    def __init__(self, settings: IboinSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        if settings.skeleton is not None:
            plan.grid.check_shape(settings.skeleton, "skeleton")
        elif not plan.earlier or not earlier.can_be_fitted(plan.grid):
            raise refusal(
                "Enter the DLT rate that you expect at each dose. With one drug whose amounts rise "
                "from above 0, you can enter earlier trials instead.",
                "skeleton",
            )
        usual = math.ceil(plan.max_patients / (3 * self.doses))
        self.stated_worth = plan.grid.for_each(settings.prior_patients, usual, "prior_patients")

    @property
    def without_borrowing(self) -> dict[str, Any]:
        is_fitted = self.settings.skeleton is None and self.stated_worth.any()
        return {"prior_patients": 0} if is_fitted else {}

    @cached_property
    def skeleton(self) -> Floats:
        if self.settings.skeleton is not None:
            return np.array(self.settings.skeleton)
        return earlier.pooled_fit(self.plan.earlier, self.plan.grid, self.plan.target).mean

    @cached_property
    def worth(self) -> Ints:
        worth, gap = self.stated_worth.astype(np.intp), abs(self.skeleton - self.plan.target)
        expected_mtd = int((gap <= gap.min() + SLACK).argmax()) + 1
        if self.settings.robust and expected_mtd >= self.doses / 2:
            worth[expected_mtd:] = 0
        return worth

    def prior_settings(self) -> dict[str, Any]:
        return {
            "skeleton": self.skeleton.tolist(),
            "prior_patients": self.worth.tolist(),
            "robust": False,
        }

    @cached_property
    def _rates(self) -> Floats:
        return np.array([self.interval[1], self.interval[0], self.plan.target])

    def _log_likelihoods(self, patients: Any, dlts: Any) -> Floats:
        """The log likelihood of a record under each move's rate, as [..., move]."""
        dlts, spared = np.asarray(dlts)[..., None], np.asarray(patients - dlts)[..., None]
        return dlts * np.log(self._rates) + spared * np.log1p(-self._rates)

    @cached_property
    def _log_priors(self) -> Floats:
        """The log prior weights, as [dose, move]."""
        found = []
        for rate, size in zip(self.skeleton, self.worth, strict=True):
            dlts = np.arange(size + 1)
            ways = gammaln(size + 1) - gammaln(dlts + 1) - gammaln(size - dlts + 1)
            chances = ways + xlogy(dlts, rate) + xlog1py(size - dlts, -rate)
            fits = self._log_likelihoods(size, dlts)
            found.append(logsumexp((chances - logsumexp(fits, axis=1))[:, None] + fits, axis=0))
        return np.array(found)

    def move_at_dose(self, dose: Any, patients: Ints, dlts: Ints) -> Ints:
        scores = self._log_priors[dose] + self._log_likelihoods(patients, dlts)
        move = _MOVES[(scores >= scores.max(axis=-1, keepdims=True) - SLACK).argmax(axis=-1)]
        stays = (patients == 3) & (dlts == 1) & self.stays_at_one_of_three
        return np.where(stays | (patients == 0), STAY, move)

    def move_in(self, trials: Trials) -> Ints:
        return self.move_at_dose(trials.current, *trials.counts_at(trials.current))

    def own_moves(self, trials: Trials) -> Ints:
        return self.move_at_dose(np.arange(self.doses), trials.patients, trials.dlts)

    def counts_for_selection(self, patients: Ints, dlts: Ints) -> tuple[Any, Any]:
        worth = self.worth * (patients > 0) * self.settings.select_with_prior
        return patients + worth, dlts + worth * self.skeleton

    def first_look(self, cancelled: Cancelled) -> Curves:
        """Each dose's expected rate, as a beta distribution of its worth."""
        shapes = np.maximum(self.worth, 1e-3) * np.array([self.skeleton, 1 - self.skeleton])
        levels = (np.arange(2_000) + 0.5) / 2_000
        return Curves(betaincinv(*shapes[..., None], levels), np.full(len(levels), 1 / len(levels)))

    def worth_in(self, prior: Curves) -> Floats:
        return self.worth.astype(float)


class IboinText(BoinText):
    method: Iboin
    about = About(
        title="iBOIN",
        full_name="Informative Bayesian optimal interval design",
        summary=(
            "A BOIN with a printed table for each dose, tilted by what earlier trials lead you to "
            "expect there."
        ),
        assumes="that toxicity rises with dose, and that the expected rates are not far out.",
        rank=22,
        rationale=(
            "It uses what is already known of each dose, and its decisions can still be tabulated "
            "in advance."
        ),
        references=(literature.INFORMATIVE_BOIN, literature.BOIN),
        suggested_for=("earlier",),
        purpose=Purpose.EARLIER,
    )
    settings: IboinSettings

    def record_in_words(self, trial: Trials) -> str:
        dose, seen = trial.current[0], super().record_in_words(trial)
        expected = (
            f", beside an expected rate of {percent(self.method.skeleton[dose], 0)} that is worth "
            f"{counted(self.method.worth[dose], 'patient')}"
        )
        return seen + (expected if self.method.worth[dose] else "")

    def derived(self) -> dict[str, Any]:
        tables = [
            self.method.tables_of(partial(self.method.move_at_dose, dose))
            for dose in range(self.method.doses)
        ]
        stated = self.settings.prior_patients
        return {
            "interval": list(self.method.interval),
            "skeleton": self.method.skeleton.tolist(),
            **({"prior_patients": int(self.method.stated_worth[0])} if stated is None else {}),
            "prior_worth": self.method.worth.tolist(),
            **{key: each for key, each in tables[0].items() if key != "decision_table"},
            "decision_tables": [each["decision_table"] for each in tables],
        }

    def cautions(self) -> list[Problem]:
        doses = np.arange(self.method.doses)
        sizes = self.plan.sizes
        rises = (self.method.move_at_dose(doses, sizes, sizes) == UP) & (
            doses < self.method.doses - 1
        )
        falls = (self.method.move_at_dose(doses, sizes, 0 * sizes) == DOWN) & (doses > 0)
        faults = {
            "go up even if all of them had a DLT": rises,
            "go down even if none had a DLT": falls,
        }
        return super().cautions() + [
            Problem(
                ("prior_patients",),
                f"After the first cohort at {listed(map(self.label, np.flatnonzero(at)), 'or')}, "
                f"the table would {fault}. Make the expected rates worth fewer patients.",
            )
            for fault, at in faults.items()
            if at.any()
        ]

    def choices(self) -> list[tuple[str, str]]:
        return [("", "Look up the DLTs here in this dose's own table, and go up, stay or go down.")]

    def move_in_words(self) -> str:
        source = f", fitted to {earlier.size_in_words(self.plan.earlier)}"
        return (
            "Each dose has an expected DLT "
            f"rate{source if self.settings.skeleton is None else ''}. These rates are worth "
            f"{earlier.worth_in_words(self.method.worth.astype(float))}. From them, each dose has "
            "its own table of the DLTs that call for going up one level, staying, or going down "
            "one level. If there is no open dose in that direction, the dose stays. Closing a dose "
            "takes no account of the expected rates."
            + (
                " After 1 DLT in exactly 3 patients the dose always stays."
                if self.method.stays_at_one_of_three
                else ""
            )
        )

    def conflict_rule_in_words(self) -> list[str]:
        return [
            f"{each} A pool is judged without the expected rates."
            for each in super().conflict_rule_in_words()
        ]

    def move_details(self) -> list[Detail]:
        low, high = map(precisely, self.method.interval)
        origin = (
            " Each s is the posterior mean of a BLRM with its usual prior, fitted to all the "
            "earlier trials' rows pooled."
        )
        return [
            f"The three rates h = {low}, φ and {high} stand for going up, staying and going down. "
            "A dose has the expected rate s, worth m patients. With B(x) the binomial chance of "
            "x DLTs in m patients at the rate s, each h has a likelihood and a prior weight:",
            Formula("L_h(y, n) = h^y (1 − h)^{n − y}"),
            Formula("π_h = ∑_x B(x) {L_h(x, m)}/{∑_k L_k(x, m)}"),
            "The move is that of the largest product of the two. On a tie, down wins, and then up.",
            by_dose(
                "The expected rates." + (origin if self.settings.skeleton is None else ""),
                self.plan.grid,
                {"s": self.method.skeleton, "m": self.method.worth},
            ),
        ]

    def selection_in_words(self) -> str:
        added = " For this, each tried dose's expected rate is added to its patients, at its worth."
        return super().selection_in_words() + (added if self.settings.select_with_prior else "")


METHOD, TEXT = Iboin, IboinText
