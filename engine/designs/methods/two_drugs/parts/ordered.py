"""What the designs that weigh several orderings share. They take two drugs, or one."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, listed, precisely
from engine.designs.core.decisions import Stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import any_of
from engine.designs.core.method import Method, SettingsT
from engine.designs.core.needs import Needs
from engine.designs.core.orderings import (
    as_levels,
    order_of,
    ordering_cautions,
    orderings_of,
    orderings_table,
)
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.methods.parts.moves import BEYOND_REACH, MoveLimits
from engine.designs.methods.two_drugs.parts.ordered_settings import OrderedSettings
from engine.designs.priors import ladder_priors
from engine.designs.priors.calibration import calibrated_labels
from engine.designs.rules.stop_at_patients import EnoughPatients
from engine.posterior.ordered_curves import OrderedCurves

_WIDEST_LABEL = 1e9
_VANISHING = 1e-12

OrderedSettingsT = TypeVar("OrderedSettingsT", bound=OrderedSettings)


class WithOrderings(Method[SettingsT]):
    needs = Needs(uniforms=True, barred=True, own_keys=("stop_at_patients",))

    def __init__(self, settings: SettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.orderings = (
            plan.first_prior.orderings(plan.grid)
            if plan.first_prior
            else orderings_of(dict(settings)["orderings"], plan.grid)
        )
        self.order = order_of(self.orderings, plan.grid)
        self.enough = EnoughPatients(dict(settings)["stop_at_patients"])

    def prior_settings(self) -> dict[str, Any]:
        return {"orderings": self.orderings}


class OrderedMethod(WithOrderings[OrderedSettingsT]):
    def __init__(self, settings: OrderedSettingsT, plan: Plan) -> None:
        self.ranks = len(plan.grid.in_use)
        self.prior_mtd = settings.prior_mtd or (self.ranks + 1) // 2
        if settings.prior_follows_doses:
            below = min(self.prior_mtd, self.ranks) - 1
            spacing = ladder_priors.halfwidth(plan.target, below, settings.halfwidth)
            settings = settings.filled_in(halfwidth=spacing)
        super().__init__(settings, plan)
        weights = np.array(settings.ordering_weights or (1,) * len(self.orderings), float)
        if len(weights) != len(self.orderings) or not weights.any():
            count = counted(len(self.orderings), "weight")
            raise refusal(
                f"Give {count}, one for each ordering, and not all 0.", "ordering_weights"
            )
        self.weights = weights / weights.sum()
        self.labels = self._labels()
        """The logarithm of the skeleton, as [ordering, rank]."""
        self.skeleton = np.exp(self.labels[0])
        if settings.skeleton and not plan.first_prior:
            self.skeleton = np.array(settings.skeleton)
        self.limits = MoveLimits(self.order, settings.moves, settings.diagonal)

    def prior_settings(self) -> dict[str, Any]:
        return super().prior_settings() | {"ranked": np.exp(self.labels[0]).clip(1e-300)}

    def _labels(self) -> Floats:
        return self.kept_labels("ranked", self._stated_labels)

    def kept_labels(self, key: str, stated: Callable[[], Floats]) -> Floats:
        """In an amended trial each dose keeps the value that it had in each ordering."""
        if (first := self.plan.first_prior) is None:
            return np.tile(stated(), (len(self.orderings), 1))
        rates = np.take_along_axis(first.by_ordering(first.settings[key]), self.orderings, axis=1)
        return np.log(rates.clip(max=1 - 1e-9))

    def _stated_labels(self) -> Floats:
        settings = self.settings
        if settings.skeleton is not None:
            return np.log(self.by_rank(settings.skeleton, "skeleton"))
        labels = calibrated_labels(self.plan.target, settings.halfwidth, self.prior_mtd, self.ranks)
        if labels[0] < -_WIDEST_LABEL or labels[-1] > -1 / _WIDEST_LABEL:
            message = (
                "Over this many combinations the skeleton is too wide to fit. Make this smaller."
            )
            raise refusal(message, "halfwidth")
        return labels

    def by_rank(self, rates: tuple[float, ...], key: str) -> Floats:
        if len(rates) != self.ranks:
            doses = counted(self.ranks, self.plan.grid.noun) + (
                " in use" if self.plan.grid.gaps else ""
            )
            raise refusal(f"Give one rate for each of the {doses}, least toxic first.", key)
        return np.array(rates)

    def curves(
        self, labels: Floats, *, has_prior: bool = True, averages: bool = False
    ) -> OrderedCurves:
        prior_sd = self.settings.prior_sd if has_prior else None
        return OrderedCurves(
            self.orderings, self.weights, self.doses, labels, prior_sd, averages=averages
        )

    @property
    def effort(self) -> float:
        return 1 + len(self.orderings) * self.doses / 16 / self.plan.cohort_size

    def allowed(self, trials: Trials, tried: Flags) -> Flags:
        allowed = self.limits.allowed(trials.current_or(self.start), tried, trials.is_barred())
        # With nothing left the safety net stops the trial, so any dose will serve until then.
        allowed[~any_of(allowed), 0] = True
        return allowed


class OrderedText(MethodText[OrderedSettingsT]):
    method: OrderedMethod[OrderedSettingsT]

    def derived(self) -> dict[str, Any]:
        return {
            "skeleton": self.method.skeleton.tolist(),
            "prior_mtd": self.method.prior_mtd,
            "orderings": as_levels(self.method.orderings, self.plan.grid),
            "ordering_weights": self.method.weights.tolist(),
        }

    def cautions(self) -> list[Problem]:
        cautions = self.method.limits.cautions() + ordering_cautions(
            self.method.orderings, self.plan.grid
        )
        if self.settings.skeleton is None and self.method.skeleton[0] < _VANISHING:
            message = (
                "Over this many combinations the skeleton's lowest rates are as good as 0, so "
                "one DLT there would swamp the fit. Make the spacing smaller."
            )
            cautions.append(Problem(("halfwidth",), message))
        return cautions

    def orderings_in_words(self) -> str:
        return (
            f"The order of the {self.plan.grid.noun}s' toxicity is only partly known, so the "
            f"design considers {counted(len(self.method.orderings), 'ordering')}."
        )

    def moves_in_words(self) -> str:
        return self.method.limits.in_words(len(self.plan.grid.shape))

    def prior_in_words(self) -> str:
        return (
            "The prior of ln a is normal, with mean 0 and standard deviation "
            f"{precisely(self.settings.prior_sd)}."
        )

    def ordering_details(self, fitting: str, skeletons: dict[str, Floats]) -> list[Detail]:
        ranks = map(str, range(1, self.method.ranks + 1))
        skeletons = {
            name if (labels == labels[0]).all() else f"{name}, ordering {at}": np.exp(row)
            for name, labels in skeletons.items()
            for at, row in enumerate(labels, start=1)
        }
        return [
            f"{fitting} The evidence is multiplied by the ordering's prior weight. These weights "
            f"are {listed(map(precisely, self.method.weights))}.",
            orderings_table(self.method.orderings, self.plan.grid),
            in_rows(f"The skeleton{'s' if len(skeletons) > 1 else ''}.", "Rank", ranks, skeletons),
        ]

    def beyond_reach(self) -> str:
        if len(self.plan.grid.shape) == 2:
            return BEYOND_REACH
        return (
            "One dose is above another if it is so in every ordering. If the limits on moves leave "
            "no open dose, the choice is among the nearest open ones below the current dose."
        )

    def endings(self) -> dict[Stop, str]:
        return dict(self.method.enough.at_next_dose().endings)

    def tuning(self) -> dict[str, list[Any]]:
        return {} if self.settings.skeleton else {"halfwidth": [0.02, 0.035, 0.05, 0.065, 0.08]}


def numbered(ordering: Ints) -> Any:
    """Each ordering's number from 1, or `None`, as `advise` prints it."""
    return np.where(ordering == NO_DOSE, np.array(None), ordering + 1)
