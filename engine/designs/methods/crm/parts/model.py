"""The statistical model that a CRM's settings describe: skeletons, curve, prior and fitting."""

from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import refusal
from engine.common.wording import counted, number, percent, precisely
from engine.designs.core.details import Detail, by_dose
from engine.designs.core.first_prior import rates_at
from engine.designs.core.plan import Plan
from engine.designs.methods.crm.parts.settings import CrmSettings
from engine.designs.priors import earlier
from engine.designs.priors.calibration import calibrated_skeleton, usual_halfwidth
from engine.posterior import curves
from engine.posterior.exceedance import Exceedance
from engine.posterior.likelihood import maximise
from engine.posterior.quadrature import GridPosterior
from engine.posterior.watching import Watching
from engine.posterior.weighted_curves import Curves

_WIDEST_SLOPE_SD = 5


class CrmModel:
    def __init__(self, settings: CrmSettings, plan: Plan) -> None:
        self.settings, self.plan = settings, plan
        self.is_bayesian = settings.estimation == "bayes"
        self.averages = settings.skeletons is not None
        self.has_one_parameter = settings.model != "logistic2" and not self.averages
        self.plugs_in = self.has_one_parameter and settings.estimate == "plug_in"
        usual_intercept = 0.0 if settings.model == "logistic2" else 3.0
        self.intercept = usual_intercept if settings.intercept is None else settings.intercept
        self.halfwidth = settings.halfwidth or usual_halfwidth(plan.target)
        self.prior_mtd = settings.prior_mtd or (plan.grid.size + 1) // 2
        self._check_combination()
        self.skeletons = self._skeletons()
        self.weights = self._weights()
        self.curve = self._curve(self.skeletons)
        self.discount = self._borrow() if settings.borrow else 0.0
        self.exceedance = Exceedance(self.curve, self.weights)

    def _check_combination(self) -> None:
        settings = self.settings
        if settings.skeleton is not None and self.averages:
            raise refusal("Give one skeleton or several to average over, not both.", "skeletons")
        if settings.model == "logistic2" and settings.prior_sd > _WIDEST_SLOPE_SD:
            raise refusal(f"With two parameters, enter {_WIDEST_SLOPE_SD} or less.", "prior_sd")
        if self.is_bayesian:
            return
        if settings.model not in ("power", "logistic"):
            raise refusal(
                "The two-stage likelihood CRM needs the power or the one-parameter logistic model. "
                "Choose one of them, or Bayesian fitting.",
                "model",
            )
        for key, part in (
            ("eliminate_above", "safety rule"),
            ("skeletons", "averaging"),
            ("borrow", "borrowing"),
        ):
            if getattr(settings, key) is not None:
                message = f"This {part} needs a posterior. Turn it off, or choose Bayesian fitting."
                raise refusal(message, key)

    def _skeletons(self) -> Floats:
        settings, grid = self.settings, self.plan.grid
        if settings.skeleton is not None:
            grid.check_shape(settings.skeleton, "skeleton")
            return np.array([settings.skeleton])
        if settings.skeletons is not None:
            for position, skeleton in enumerate(settings.skeletons):
                grid.check_shape(skeleton, "skeletons", position)
            return np.array(settings.skeletons)
        intercept = self.intercept if settings.model == "logistic" else None
        target = self.plan.target
        return calibrated_skeleton(target, self.halfwidth, self.prior_mtd, grid.size, intercept)[
            None
        ]

    def _weights(self) -> Floats:
        given, count = self.settings.skeleton_weights, len(self.skeletons)
        if given is None:
            return np.full(count, 1 / count)
        if not self.averages:
            raise refusal("Give several skeletons too, or leave this out.", "skeleton_weights")
        if len(given) != count or not sum(given):
            message = f"Give {counted(count, 'weight')}, one for each skeleton, and not all 0."
            raise refusal(message, "skeleton_weights")
        return np.array(given) / sum(given)

    def _borrow(self) -> float:
        """The power prior. Ibrahim and Chen, Stat Sci 2000;15:46. Gives its discount."""
        assert self.settings.borrow is not None
        earlier.require_earlier(self.plan)
        if not earlier.can_be_fitted(self.plan.grid):
            raise refusal(
                "To place the earlier doses among this study's, its amounts must be above 0 and "
                "must rise. Change them, or turn this off.",
                "borrow",
            )
        amounts, patients, dlts = np.array(self.plan.earlier[0].pooled).T
        own, first = self.skeletons, self.plan.first_prior
        if first:
            own = np.array(first.settings.get("skeletons") or [first.settings["skeleton"]])
        skeletons = rates_at(amounts, self.plan.first_grid.agents[0].doses, own)
        if self.settings.model == "logistic" and (curves.logit(skeletons) >= self.intercept).any():
            raise refusal(
                f"At the earlier dose {number(amounts[-1])} the skeleton would pass "
                f"{percent(curves.expit(self.intercept))}, which this model cannot take. Raise the "
                "intercept, choose the power model, or remove that row.",
                "borrow",
            )
        discount = self.settings.borrow.discount or min(
            1, self.plan.max_patients / (3 * patients.sum())
        )
        self.curve.borrow(self._curve(skeletons), discount * patients, discount * dlts)
        return float(discount)

    def prior_settings(self) -> dict[str, Any]:
        borrow, found = self.settings.borrow, dict[str, Any](prior_mtd=None)
        if borrow:
            found["borrow"] = borrow.model_copy(update={"discount": self.discount})
        if self.averages:
            return found | {"skeletons": self.skeletons.tolist()}
        return found | {"skeleton": self.skeletons[0].tolist()}

    def _curve(self, skeletons: Floats) -> curves.CurveModel:
        settings = self.settings
        if settings.model == "power":
            return curves.PowerModel(skeletons, settings.prior_sd)
        if settings.model == "tanh":
            return curves.TanhModel(skeletons)
        if settings.model == "logistic2":
            return curves.TwoParameterLogisticModel(
                skeletons, settings.prior_sd, self.intercept, settings.intercept_sd
            )
        curve = curves.LogisticModel(skeletons, settings.prior_sd, self.intercept)
        if (curve.labels >= 0).any():
            raise refusal(
                f"With this intercept the logistic model needs a skeleton below "
                f"{percent(curves.expit(self.intercept))}. Raise the intercept or lower the "
                "skeleton.",
                "intercept",
            )
        return curve

    @cached_property
    def posterior(self) -> GridPosterior:
        return GridPosterior(self.curve, [self.plan.target], self.weights)

    @cached_property
    def prior(self) -> Curves:
        return self.posterior.prior_curves(self.plan.grid.size)

    @property
    def points(self) -> int:
        return self.posterior.points

    def fit(self, patients: Ints, dlts: Ints, watching: Watching | None) -> tuple[Floats, Floats]:
        """The estimated DLT rates, and the chances that they exceed the target. NaN where none."""
        if not self.is_bayesian:
            maximiser = self._maximiser(patients, dlts, watching)
            toxicity, no_posterior = np.full((2, *patients.shape), np.nan)
            fitted = ~np.isnan(maximiser)
            toxicity[fitted] = self.curve.rates_at(maximiser[fitted])
            return toxicity, no_posterior
        summary = self.posterior.summarise(patients, dlts, watching)
        toxicity = self.curve.rates_at(summary.parameter) if self.plugs_in else summary.toxicity
        return toxicity, summary.overdose

    def _maximiser(self, patients: Ints, dlts: Ints, watching: Watching | None) -> Floats:
        assert isinstance(self.curve, curves.OneParameterModel)
        mixed = dlts.any(axis=1) & (
            (dlts < patients).any(axis=1) | (watching is not None and watching.weight.any(axis=0))
        )
        maximiser = np.full(len(patients), np.nan)
        maximiser[mixed] = maximise(
            self.curve, patients[mixed], dlts[mixed], watching=watching and watching[mixed]
        )
        return maximiser

    def details(
        self, patients: Ints, dlts: Ints, watching: Watching | None
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Further figures under their output keys: those for each dose, and the others."""
        keys = ("overdose", "toxicity_lower", "toxicity_upper")
        nothing = np.full(patients.shape, np.nan)
        if not self.is_bayesian:
            others = {
                "parameter": self._maximiser(patients, dlts, watching),
                "parameter_sd": nothing[:, 0],
            }
            return dict.fromkeys(keys, nothing), others
        summary = self.posterior.summarise(patients, dlts, watching)
        lower, upper = self.posterior.quantiles(patients, dlts, [0.05, 0.95], watching).swapaxes(
            0, 1
        )
        others = {"parameter": summary.parameter, "parameter_sd": summary.parameter_sd}
        if not self.has_one_parameter:
            others = dict.fromkeys(others, nothing[:, 0])
        if self.averages:
            others["skeleton_probabilities"] = summary.skeleton_probabilities
        return dict(zip(keys, (summary.overdose, lower, upper), strict=True)), others

    def derived(self) -> dict[str, Any]:
        derived: dict[str, Any] = {"intercept": self.intercept}
        if self.discount:
            derived |= {
                "borrow": {"discount": self.discount},
                "prior_worth": self.prior.worth.tolist(),
            }
        if not self.has_one_parameter:
            derived["estimate"] = "posterior_mean"
        if self.averages:
            return derived | {"skeleton_weights": self.weights.tolist()}
        if self.settings.skeleton is None:
            derived |= {"halfwidth": self.halfwidth, "prior_mtd": self.prior_mtd}
        return derived | {"skeleton": self.skeletons[0].tolist()}

    def in_words(self, measure: str = "DLT rate") -> str:
        fitting = "a Bayesian model" if self.is_bayesian else "maximum likelihood"
        return (
            f"Before each decision, a dose-toxicity curve is fitted to all patients by {fitting}. "
            f"It starts from the skeleton, which is the {measure} expected at each dose."
            + (
                f" The fit is averaged over {len(self.skeletons)} skeletons."
                if self.averages
                else ""
            )
        )

    def borrowing_in_words(self) -> list[str]:
        if not self.discount:
            return []
        return [
            f"The fit also takes in {earlier.size_in_words(self.plan.earlier)}, each counting as "
            f"{self.discount:.3g} of a new patient. That weight stays the same if the new data "
            "conflict with them. Earlier patients never count towards this trial's size, nor make "
            "a dose count as tried."
        ]

    def _borrowing_details(self) -> list[Detail]:
        text = (
            "The prior is multiplied by the same likelihood of the earlier trials' rows, pooled "
            f"and raised to the power {precisely(self.discount)}. For s at an earlier amount, "
            "logit s is interpolated in a straight line against the logarithm of the amount. The "
            "end segments are carried on beyond this study's doses."
        )
        return [text] if self.discount else []

    def specification(self) -> list[Detail]:
        settings, intercept = self.settings, precisely(self.intercept)
        label = f"(logit s − ({intercept}))" if self.intercept < 0 else f"(logit s − {intercept})"
        formula = {
            "power": "p = s^{exp(β)}",
            "tanh": "p = s^a",
            "logistic": f"logit p = {intercept} + exp(β) {label}",
            "logistic2": f"logit p = α + exp(β) {label}",
        }[settings.model]
        return [
            "With s a dose's value in the skeleton, the model and its likelihood over the doses "
            "are:",
            Formula(formula),
            Formula("L = ∏ p^y (1 − p)^{n − y}"),
            self._fitting_in_words(),
            *self._borrowing_details(),
            *self._skeleton_details(),
        ]

    def _skeleton_details(self) -> list[Detail]:
        grid = self.plan.grid
        if self.averages:
            columns = {
                f"Skeleton {at}, prior weight {precisely(weight)}": each
                for at, (each, weight) in enumerate(
                    zip(self.skeletons, self.weights, strict=True), 1
                )
            }
            return [
                "The model is fitted with each skeleton. Estimates and posterior chances are then "
                "averaged, with weights in proportion to each skeleton's prior weight times its "
                "marginal likelihood.",
                by_dose("The skeletons.", grid, columns),
            ]
        origin = ""
        if self.settings.skeleton is None:
            origin = (
                f" It was calibrated with a half-width of {precisely(self.halfwidth)}, to meet the "
                f"target at {grid.in_a_sentence(self.prior_mtd - 1)}."
            )
        return [by_dose(f"The skeleton.{origin}", grid, {"s": self.skeletons[0]})]

    def _fitting_in_words(self) -> str:
        settings = self.settings
        if not self.is_bayesian:
            return "β is the value from −10 to 10 that makes L largest."
        prior = (
            "β has a normal prior with mean 0 and standard deviation "
            f"{precisely(settings.prior_sd)}."
        )
        if settings.model == "tanh":
            prior = "The prior of a is exponential with mean 1."
        if settings.model == "logistic2":
            prior += (
                f" Independently, α has one with mean {precisely(self.intercept)} and standard "
                f"deviation {precisely(settings.intercept_sd)}."
            )
        if self.plugs_in:
            return f"{prior} DLT rates are estimated by putting its posterior mean into the model."
        return f"{prior} Each DLT rate is estimated by its own posterior mean."
