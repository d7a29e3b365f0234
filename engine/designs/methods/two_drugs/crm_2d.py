"""The two-dimensional CRM, which finds one MTD at each level of one drug.

With skeletons f and g, let A = −ln(1 − f) and B = −ln(1 − g). The DLT rate is
1 − exp(−αA − βB − γAB), and each parameter is exponential with mean 1.

Wang and Ivanova, Biometrics 2005;61:217.
"""

from typing import Annotated, Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, drawn, first_of, only
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at
from engine.designs.methods.parts.lowest_dose import LowestCutoff, LowestDoseStop
from engine.designs.methods.two_drugs.parts.surface import (
    SurfaceMethod,
    SurfaceSettings,
    SurfaceText,
)
from engine.posterior import surfaces
from engine.posterior.weighted_points import Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.values import Flag


class Crm2dSettings(SurfaceSettings):
    eliminate_above: LowestCutoff = None
    start_up: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Begin with a walk across the grid",
            "One drug rises until a DLT, and then steps back while the other rises. This applies "
            "only to a start at the lowest combination.",
        ),
    ] = True
    interaction: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "The drugs may be more toxic together",
            "Adds a third parameter to the model.",
            advanced=True,
        ),
    ] = False


class Crm2d(SurfaceMethod[Crm2dSettings]):
    """A column of `cells` is one level of the drug that has fewer."""

    Settings = Crm2dSettings

    def __init__(self, settings: Crm2dSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        cells, lattice = np.arange(self.doses).reshape(plan.grid.shape), self.order
        self.cells = cells if len(cells) >= cells.shape[1] else cells.T
        self._columns = [
            np.isin(cells.ravel(), each) & self.order.available for each in self.cells.T
        ]
        self._near = lattice.neighbours | lattice.sideways | np.eye(self.doses, dtype=bool)
        self._walk = self._walk_table()
        self.starts_up = self.may_start_up(settings.start_up and plan.start == 0)
        self.safety = LowestDoseStop(plan, settings.eliminate_above)
        self.posterior = WeightedPoints(
            surfaces.added_hazards(self.skeletons, settings.interaction),
            [plan.target],
            Grade.of(2**17, self.doses, plan.is_live, plan.fineness, fewest=2**11),
        )

    def _walk_table(self) -> Ints:
        """Where the walk goes from each dose, without and with a DLT there. `NO_DOSE` ends it."""
        open_cells = np.where(self.order.available[self.cells], self.cells, NO_DOSE)
        padded = np.pad(open_cells, (0, 1), constant_values=NO_DOSE)
        table = np.empty((2, self.doses), np.intp)
        for (row, column), dose in np.ndenumerate(self.cells):
            across = padded[max(row - 2, 0), column + 1]
            table[0, dose] = padded[row + 1, column] if row + 1 < len(self.cells) else across
            table[1, dose] = across if row > 1 else NO_DOSE
        return table

    def start_up(self, trials: Trials) -> tuple[Flags, Ints]:
        """Whether it applies, and the untried dose that the walk has reached, if any."""
        counts, dose = trials.in_cohorts_by_dose(), np.zeros(len(trials), np.intp)
        applies = ~any_of(counts > self.plan.cohort_size) & ~self.has_backfill_dlt(trials)
        applies &= self.starts_up
        left, (rows,) = (counts > 0).sum(axis=1), np.nonzero(applies)
        while len(rows := rows[(dose[rows] != NO_DOSE) & (counts[rows, dose[rows]] > 0)]):
            left[rows] -= 1
            has_dlt = trials.dlts[rows, dose[rows]] > 0
            dose[rows] = self._walk[has_dlt.astype(np.intp), dose[rows]]
        return applies & (left == 0), dose

    def _options(self, trials: Trials) -> Flags:
        (applies, walked), current = self.start_up(trials), trials.current_or(self.start)
        is_open = ~trials.is_barred()
        opening = np.where((walked == NO_DOSE)[:, None], self._columns[0], only(walked, self.doses))
        applies &= any_of(opening & is_open)
        options = np.where(applies[:, None], opening, self._near[current]) & is_open
        # With nothing open nearby, the safety net lowers the dose or stops the trial.
        return options | only(np.where(any_of(options), NO_DOSE, current), self.doses)

    def summarise(self, trials: Trials, *choices: Flags) -> Floats:
        """Exact enough to find the dose nearest the target within each of some sets."""

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            tied = [self.is_nearly_tied(summaries[0], each[rows], doubt) for each in choices]
            return np.logical_or.reduce([np.zeros(len(rows), bool), *tied])

        return self.summaries(trials, is_close)

    def propose(self, trials: Trials) -> Decisions:
        options = self._options(trials)
        candidates = self.nearest(self.summarise(trials, options)[0], options)
        size = np.full(len(trials), self.plan.cohort_size)
        stop = first_stop((self.safety.holds(trials), Stop.TOO_TOXIC))
        dose = drawn(candidates, trials.uniform())
        return Decisions(dose, size, stop, self.safety.closed(trials), candidates)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """The method also goes down to the first column when the walk has ended."""
        return at(self.summarise(trials)[0], trials.current) > self.plan.target

    def select(self, trials: Trials) -> Conclusions:
        goes_on = ~self.safety.holds(trials) & any_of(trials.patients > 0)
        columns = [each & goes_on[:, None] for each in self._columns]
        rates = self.summarise(trials, *columns)[0]
        chosen = [only(first_of(self.nearest(rates, each)), self.doses) for each in columns]
        recommended = np.logical_or.reduce(chosen)
        return Conclusions(first_of(self.nearest(rates, recommended)), rates, recommended)

    def estimate(self, trials: Trials) -> Estimates:
        return Estimates({"overdose": self.summarise(trials)[1]}, {}, {})


class Crm2dText(SurfaceText[Crm2dSettings]):
    method: Crm2d
    about = About(
        title="2D CRM",
        full_name="Two-dimensional continual reassessment method",
        summary=(
            "Fits one surface, and recommends an MTD at each level of one drug. That may be "
            "untried, and a level gets one even if all of it is too toxic."
        ),
        assumes="that the two drugs' risks add up, from the rates that you expect of each alone.",
        rank=11,
        rationale=(
            "It fits one model to all combinations, so as to find an MTD at each level of one drug."
        ),
        references=(literature.TWO_DIMENSIONAL_CRM,),
        next_dose=(
            "After any start-up, fit the model. Of the current combination and those next to it, "
            "give the one estimated nearest the target."
        ),
        drugs=2,
        unconfirmed=(
            "Its rules follow another program's code. Whether the paper's own results are without "
            "interaction was not checked.",
        ),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if self.method.safety.holds(trial)[0]:
            return self.method.safety.reason(trial)
        (applies, walked), dose = self.method.start_up(trial), decision.next_dose[0]
        if applies[0] and walked[0] == dose:
            return "The start-up goes on with its walk across the grid."
        among = "Of the combinations within reach"
        if applies[0] and walked[0] == NO_DOSE:
            among = f"The start-up is over. At the lowest level of the {self._drugs[1]} drug"
        rate = percent(self.method.summarise(trial)[0, 0, dose], 0)
        return f"{among}, {self.label(dose)} is estimated nearest the target, at {rate}."

    @property
    def _drugs(self) -> tuple[str, ...]:
        """The one that is walked along, and the one with an MTD at each level."""
        return ("first", "second")[:: 1 if self.method.cells.shape == self.plan.grid.shape else -1]

    def cautions(self) -> list[Problem]:
        return self.method.safety.cautions()

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def rules_in_words(self) -> list[str]:
        long, short = self._drugs
        start_up = (
            f"At first the {long} drug rises one level for each cohort, until a DLT or its top "
            f"level. Then it goes back two levels, the {short} drug rises one, and the climb "
            f"begins again. This walk ends after a DLT at one of the {long} drug's two lowest "
            "levels, or where it has no combination to go to. The next cohort then gets the "
            f"combination estimated nearest the target at the lowest level of the {short} drug."
        )
        return [
            self.opening_in_words(),
            self.model_in_words(),
            *[start_up] * self.method.starts_up,
            "Otherwise the next cohort gets whichever is estimated nearest the target, of the "
            "current combination and its neighbours. A neighbour differs by one level of one drug, "
            "or has one level more of one and one less of the other.",
            *self.method.safety.in_words(),
            f"At the end, at each level of the {short} drug, the combination estimated nearest the "
            "target is recommended. It may be untried, and a level gets one even if all of it is "
            "too toxic.",
        ]

    def details(self) -> list[Detail]:
        interacts = self.settings.interaction
        return [
            "Let f and g be the DLT rates expected of the first and the second drug alone, with A "
            "= −ln(1 − f) and B = −ln(1 − g). The likelihood is binomial, and the model is:",
            Formula(f"p = 1 − exp(−α A − β B{' − γ A B' * interacts})"),
            "The parameters have independent exponential priors with mean 1.",
            *self.skeleton_tables(),
            "Rates are estimated by their posterior means. Ties for the next dose are drawn by "
            "lot, and of two at the end the lower is recommended. The start-up applies only while "
            "no combination has more than one cohort, and every tried one is on the walk.",
        ]

    def opening_step(self) -> str:
        return (
            "Start-up: walk across the grid, turning at each DLT." if self.method.starts_up else ""
        )

    def tuning(self) -> dict[str, list[Any]]:
        return {"interaction": [False, True]}


METHOD, TEXT = Crm2d, Crm2dText
