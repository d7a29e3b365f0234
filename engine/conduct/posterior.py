"""What a real trial's data say of its DLT rates: by the design's own model, or else by a BLRM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.conduct.advice import Consultation
from engine.designs.catalogue.building import design_named
from engine.designs.core.abilities import HasPosterior
from engine.designs.design import Design
from engine.designs.priors.earlier import can_be_fitted
from engine.posterior.weighted_curves import Curves
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.validation import well_formed
from engine.study.versions import versions_of


@dataclass(frozen=True)
class Posterior:
    curves: Curves
    """Its rates are NaN at a dose that the design can never give."""
    is_the_designs: bool


def model_of(design: Design) -> HasPosterior | None:
    method = design.method
    return method if isinstance(method, HasPosterior) and method.has_posterior else None


def own_curves(consulted: Consultation) -> Curves | None:
    """The design's posterior on escalation's patients, if it has one."""
    design = consulted.data.design
    if (model := model_of(design)) is None:
        return None
    found = model.posterior_curves(design.as_seen(consulted.data.trial))
    rates = design.view.widen_table(np.array(found.rates.T, float), np.nan).T
    return Curves(np.where(design.view.usable[:, None], rates, np.nan), found.weights)


def _reference_model(study: Study, target: float) -> Design:
    """A BLRM whose prior follows the first version's doses, or their levels if it cannot."""
    first, method = versions_of(study)[0].study, "blrm" + "_combination" * (len(study.agents) == 2)

    def design_on(ladders: list[Any], **settings: Any) -> Design:
        entry = {"method": method, "prior_follows_doses": True, **settings}
        data = {"target": target, "max_patients": study.max_patients, "designs": [entry]}
        stated = well_formed(data | {"agents": [{"doses": list(each)} for each in ladders]})
        return design_named(stated, None)

    if not all(can_be_fitted(DoseGrid(each.agents)) for each in (first, study)):
        return design_on([range(1, len(each.doses) + 1) for each in study.agents])
    prior = design_on([each.doses for each in first.agents]).method.prior_settings()
    return design_on([each.doses for each in study.agents], **prior)


def posterior_of(consulted: Consultation) -> Posterior:
    if curves := own_curves(consulted):
        return Posterior(curves, True)
    data = consulted.data
    model = model_of(_reference_model(data.study, consulted.target))
    assert model is not None
    found = model.posterior_curves(consulted.status.trial)
    rates = np.where(data.design.plan.grid.available[:, None], found.rates, np.nan)
    return Posterior(Curves(rates, found.weights), False)
