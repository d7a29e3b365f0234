"""A power curve fitted under each of several orderings of the doses."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.posterior.curves import PowerModel
from engine.posterior.distinct import distinct_rows
from engine.posterior.exceedance import Exceedance
from engine.posterior.likelihood import maximise
from engine.posterior.quadrature import GridPosterior
from engine.posterior.watching import Watching
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING


@dataclass(frozen=True)
class OrderedFit:
    """Each is [trial, ordering], and NaN where the likelihood has no maximum yet."""

    log_evidence: Floats
    power: Floats
    likeliest: Flags
    curve: Ints
    """Each one's row of `means`."""
    means: Floats | None
    """The posterior mean rates, as [distinct fit, rank], if those are the estimates."""

    @property
    def probabilities(self) -> Floats:
        evidence = np.exp(self.log_evidence - self.log_evidence.max(axis=1, keepdims=True))
        return evidence / evidence.sum(axis=1, keepdims=True)


def _merged(labels: Floats) -> tuple[Floats, Ints]:
    """One row of labels, and the place along it of each [ordering, rank]."""
    if (labels == labels[0]).all():
        return labels[0], np.broadcast_to(np.arange(labels.shape[1]), labels.shape)
    # Two doses of one ordering may have the same label, and each needs a place.
    repeats = np.tril(labels[:, :, None] == labels[:, None], -1).sum(axis=2)
    merged, places = np.unique(labels * (1 - 1e-12 * repeats), return_inverse=True)
    return merged, places.reshape(labels.shape)


class OrderedCurves:
    """`orderings` is [ordering, rank], and may leave out some of the `doses`.

    `labels` has one for each rank, or a row for each ordering. Rows that differ are merged into
    one, along which each ordering has places that no dose takes.
    """

    def __init__(
        self,
        orderings: Ints,
        weights: Floats,
        doses: int,
        labels: Floats,
        prior_sd: float | None,
        *,
        averages: bool = False,
    ) -> None:
        """Without a `prior_sd` the fit is by likelihood. `averages` asks for posterior means."""
        labels, places = _merged(np.broadcast_to(labels, orderings.shape))
        self._orderings = np.full((len(orderings), len(labels)), NO_DOSE)
        np.put_along_axis(self._orderings, places, orderings, axis=1)
        self._is_taken = self._orderings != NO_DOSE
        self._is_bayesian, self._averages = bool(prior_sd), averages
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(weights)
        self._model = PowerModel.of_labels(labels[None], prior_sd or 1)
        self._posterior = cache(partial(GridPosterior, self._model, []))
        self._exceedance = Exceedance(self._model)
        self._bound = 10 + abs(np.log(-labels)).max()
        self.ranks: Ints = np.full((len(orderings), doses), -1)
        np.put_along_axis(self.ranks, orderings, places, axis=1)

    def fit(self, patients: Ints, events: Ints, watching: Watching | None = None) -> OrderedFit:
        """Orderings that rank the data alike are fitted once, so they tie exactly."""
        if watching is None:
            example, place = distinct_rows(patients, events)
            ranked = [self._ranked(each[example]) for each in (patients, events)]
            chosen, curve = distinct_rows(*ranked)
            curve = curve.reshape(len(example), -1)[place]
            log_evidence, power, means = self._fitted(ranked[0][chosen], ranked[1][chosen], None)
        else:
            trial, ordering, curve = self._unlike(patients, watching)
            cells = trial[:, None], self._orderings[ordering]
            own = Watching(self.ranks[ordering, watching.dose[:, trial]], watching.weight[:, trial])
            counts = (each[cells] * self._is_taken[ordering] for each in (patients, events))
            log_evidence, power, means = self._fitted(next(counts), next(counts), own)
        log_evidence, power = log_evidence[curve] + self._log_weights, power[curve]
        # Pending patients can tie two orderings by sums that are rounded differently.
        tolerance = ROUNDING if watching is not None and self._is_bayesian else SLACK
        likeliest = log_evidence >= log_evidence.max(axis=1, keepdims=True) - tolerance
        return OrderedFit(log_evidence, power, likeliest, curve, means)

    def rates(self, fit: OrderedFit, ordering: Ints, trial: Ints | None = None) -> Floats:
        """Under one ordering for each trial, or each that is listed. NaN at a dose left out."""
        rows = np.arange(len(ordering)) if trial is None else trial
        ranks = self.ranks[ordering]
        if fit.means is None:
            rates = np.exp(fit.power[rows, ordering][:, None] * self._model.labels[0, ranks])
        else:
            rates = fit.means[fit.curve[rows, ordering][:, None], ranks]
        return np.where(ranks < 0, np.nan, rates)

    def chances_above(
        self, rate: float, patients: Ints, events: Ints, watching: Watching | None = None
    ) -> Floats:
        """The chance that each rate is above one, averaged over the orderings. It needs a prior."""
        found = np.zeros(patients.shape)
        shares = self.fit(patients, events, watching).probabilities.T
        for doses, ranks, share in zip(self._orderings, self.ranks, shares, strict=True):
            own = watching and Watching(ranks[watching.dose], watching.weight)
            taken = doses != NO_DOSE
            counts = patients[:, doses] * taken, events[:, doses] * taken
            above = self._exceedance.at_each_dose(rate, *counts, own)
            found[:, doses[taken]] += share[:, None] * above[:, taken]
        return found

    def curves(self, patients: Ints, events: Ints, watching: Watching | None = None) -> Curves:
        """One trial's posterior, over all the orderings. It needs a prior."""
        rates, weights = [], []
        shares = self.fit(patients, events, watching).probabilities[0]
        for doses, ranks, share in zip(self._orderings, self.ranks, shares, strict=True):
            own = watching and Watching(ranks[watching.dose], watching.weight)
            counts = (each[:, doses] * (doses != NO_DOSE) for each in (patients, events))
            found = self._posterior(with_rates=True).curves(next(counts), next(counts), own)
            rates.append(np.where(ranks[:, None] < 0, np.nan, found.rates[ranks]))
            weights.append(share * found.weights)
        return Curves(np.hstack(rates), np.concatenate(weights))

    def _ranked(self, counts: Ints) -> Ints:
        return (counts[:, self._orderings] * self._is_taken).reshape(-1, self._orderings.shape[1])

    def _unlike(self, patients: Ints, watching: Watching) -> tuple[Ints, Ints, Ints]:
        """The trials and orderings that need a fit, and the place of every pair among those."""
        tried, (slot, trial) = patients > 0, np.nonzero(watching.weight)
        tried[trial, watching.dose[slot, trial]] = True
        example, place = distinct_rows(tried.astype(np.int8))
        differ = (self.ranks[:, None] != self.ranks) & tried[example, None, None]
        first_alike = differ.any(axis=3).argmin(axis=2)[place]
        is_first = first_alike == np.arange(len(self.ranks))
        number = is_first.cumsum().reshape(is_first.shape) - 1
        trial, ordering = np.nonzero(is_first)
        return trial, ordering, np.take_along_axis(number, first_alike, axis=1)

    def _fitted(
        self, patients: Ints, events: Ints, watching: Watching | None
    ) -> tuple[Floats, Floats, Floats | None]:
        """The log evidence, the power and any mean rates, from counts by rank."""
        if not self._is_bayesian:
            return *self._maximised(patients, events, watching), None
        posterior = self._posterior(with_rates=self._averages or watching is not None)
        summary = posterior.summarise(patients, events, watching)
        means = summary.toxicity if self._averages else None
        return summary.log_evidence, np.exp(summary.parameter), means

    def _maximised(
        self, patients: Ints, events: Ints, watching: Watching | None
    ) -> tuple[Floats, Floats]:
        labels, spared = self._model.labels[0], patients - events
        power = np.full(len(patients), np.nan)
        has_event, has_peak = events.any(axis=1), spared.any(axis=1)
        if watching is not None:
            # With only lightly weighted patients spared, the likelihood falls from a power of 0.
            with np.errstate(divide="ignore"):
                pull = watching.weight / (1 - watching.weight) * labels[watching.dose]
            has_peak |= events @ labels > pull.sum(axis=0)
            power[has_event & watching.weight.any(axis=0)] = 0
        (rows,) = np.nonzero(has_event & has_peak)
        own = watching and watching[rows]
        power[rows] = np.exp(maximise(self._model, patients[rows], events[rows], self._bound, own))
        log_rates = power[:, None] * labels
        log_none = np.log(np.maximum(-np.expm1(log_rates), 1e-300))
        log_evidence = (events * log_rates + spared * log_none).sum(axis=1)
        if watching is not None:
            rates = np.exp(power * labels[watching.dose])
            log_evidence += np.log1p(-watching.weight * rates).sum(axis=0)
        return log_evidence, power
