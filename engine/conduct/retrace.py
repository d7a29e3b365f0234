"""What each design would have done in a finished trial. Silva et al., JCO Precis Oncol 2021."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.common.problems import InputError, refusal
from engine.common.tables import Cell, Table
from engine.common.wording import counted, some_of
from engine.conduct.as_trial import trial_of
from engine.conduct.roster import Roster
from engine.conduct.treated import treated
from engine.designs.catalogue.building import build_designs
from engine.designs.catalogue.building import prepare as prepare_designs
from engine.designs.catalogue.parsing import with_simulation
from engine.designs.catalogue.scenarios import any_uses_response
from engine.designs.core.draws import uniforms_for_rows
from engine.patients.real import Patient, PatientList, place_of
from engine.patients.recorded import RecordedScenario
from engine.posterior.isotonic import isotonic_rows
from engine.posterior.staircases import isotonic_grids
from engine.results.comparison import Comparison
from engine.results.figures import figure
from engine.results.finished import Simulation
from engine.simulation.measures import Estimate
from engine.simulation.runner import timed_run
from engine.simulation.snapshot import Snapshot
from engine.study.doses import DoseGrid, PrintedLevel
from engine.study.model import Study


def patients_from_totals(grid: DoseGrid, totals: Sequence[tuple[int, int]]) -> list[Patient]:
    """Patients made from (DLTs, patients) at each dose, with the DLTs spread evenly among them."""
    if len(totals) != grid.size:
        raise refusal(
            f"Give DLTs and patients for each of the {grid.size} doses, with 0/0 if untried."
        )
    patients = []
    for dose, (dlts, count) in enumerate(totals):
        if dlts > count:
            raise refusal(f"{grid.label(dose)} has more DLTs than patients. Write DLTs/patients.")
        if count and dose in grid.gaps:
            raise refusal(
                f"{grid.named(dose)} is left out of this study. Write 0/0, or put it back."
            )
        level = grid.patient_level(dose)
        patients += [Patient(level=level, dlt=at * dlts % count < dlts) for at in range(count)]
    return patients


def totals_in(study: Study) -> list[tuple[int, int]]:
    """The DLTs and patients at each dose that the study holds of a finished trial."""
    grid = DoseGrid.of(study)
    totals = np.zeros((grid.size, 2), int)
    for position, each in enumerate(study.finished_trial):
        totals[grid.index_of(each, "finished_trial", position)] += each.dlts, each.patients
    return [(dlts, patients) for dlts, patients in totals.tolist()]


@dataclass(frozen=True)
class Retracing:
    """A finished trial made ready to run again."""

    study: Study
    """The study with one scenario, which holds the recorded outcomes."""
    same_data: dict[str, PrintedLevel | None]
    """What each design selects from the trial's own data. One that cannot use them is absent."""
    warnings: list[str]

    def to_json(self, snapshot: Snapshot, seconds: float) -> dict[str, Any]:
        return Simulation.of(snapshot, seconds).to_json() | {
            "toxicity": snapshot.grid.shaped(snapshot.toxicity(0)),
            "same_data": [
                {"design": name, "selected_dose": level} for name, level in self.same_data.items()
            ],
            "warnings": self.warnings,
        }

    def selections(self, snapshot: Snapshot) -> Table:
        """How often each design selects each dose, beside the DLT rate that the trial saw there."""
        scenario = snapshot.truth(0).scenario
        assert isinstance(scenario, RecordedScenario)
        return Comparison(snapshot).by_dose(0, "selection", (scenario.counts > 0).tolist())

    def table(self, snapshot: Snapshot) -> Table:
        grid, rows = snapshot.grid, []
        for design, name in enumerate(snapshot.design_names):
            level: Any = self.same_data.get(name, "–")
            same = (
                level
                if isinstance(level, str)
                else grid.label(grid.index(level))
                if level
                else "No dose"
            )
            cells = [Cell(name, design=design), Cell(same), *[Cell("…")] * 5]
            if result := snapshot.result(design, 0):
                shares, errors = (
                    np.append(each.selection, each.no_selection)
                    for each in (result.measures, result.errors)
                )
                usual, drawn = (
                    int(shares.argmax()),
                    Estimate(
                        *(each.further["generated"] for each in (result.measures, result.errors))
                    ),
                )
                cells[2:] = [
                    Cell([*grid.labels(), "No dose"][usual]),
                    figure(Estimate(shares[usual], errors[usual]), is_share=True),
                    *(
                        figure(result.estimate(key), is_share=False)
                        for key in ("total_patients", "total_dlts")
                    ),
                    figure(drawn, is_share=True),
                ]
            rows.append(cells)
        headings = {
            "Design": "",
            "From the same data": "What it would select from the trial's own outcomes.",
            "Had it run the trial": "What it selects most often when it chooses the doses itself.",
            "How often": "The share of runs that select that.",
            "Patients": "The mean number in a run.",
            "DLTs": "The mean number in a run.",
            "Simulated outcomes": "The share that had to be drawn, because the real ones ran out.",
        }
        return Table([Cell(text, help=words) for text, words in headings.items()], rows)


@dataclass(frozen=True)
class Retrace:
    simulation: Simulation
    same_data: dict[str, PrintedLevel | None]
    warnings: list[str]


def retrace(
    study: Study,
    patients: PatientList | Sequence[Patient],
    *,
    trials: int | None = None,
    seed: int | None = None,
    jobs: int = 1,
) -> Retrace:
    """Run every design on a finished trial's outcomes, and invent more only when those run out."""
    ready = prepare(with_simulation(study, trials=trials, seed=seed), patients)
    return Retrace(Simulation.of(*timed_run(ready.study, jobs)), ready.same_data, ready.warnings)


def prepare(study: Study, patients: PatientList | Sequence[Patient]) -> Retracing:
    study, patients = treated(study, patients)
    if study.removed_doses:
        raise refusal(
            "Some patients had a dose that an amendment has since removed. Retrace them in a study "
            "that has all their doses."
        )
    roster, grid = Roster.of(study, patients), DoseGrid.of(study)
    rows, warnings = roster.rows, roster.warnings()
    if not rows:
        raise refusal("There are no patients to retrace. Enter the finished trial first.")
    study = _escalation_alone(_on_dlts_and_response(study, warnings), warnings)
    if unfinished := trial_of(study, rows).pending[0]:
        warnings.append(
            f"The DLT window had not ended for {counted(unfinished, 'patient')}. They count as "
            "free of DLT."
        )
    rows = [replace(each, followup=None, watched=None, late_dlt=False) for each in rows]
    queues = [
        [each for each in rows if grid.index(each.level) == dose] for dose in range(grid.size)
    ]
    counts, dlts = np.array(
        [(len(each), sum(patient.dlt for patient in each)) for each in queues]
    ).T
    curves = {"toxicity": _filled(grid, _pooled(grid, dlts, counts))}
    if any_uses_response(each.method for each in study.designs):
        for position in (at for at, each in enumerate(rows) if each.response is None):
            raise refusal(
                "This is missing, and a design uses it. Enter it, or remove that design.",
                place_of(rows, position),
                "response",
            )
        responses = np.array([sum(bool(patient.response) for patient in each) for each in queues])
        curves["efficacy"] = _filled(grid, responses / np.where(counts, counts, np.nan))
    if untried := [grid.label(dose) for dose in np.flatnonzero((counts == 0) & grid.available)]:
        named = some_of(untried, 5, "or")
        warnings.append(
            f"Nobody had {named}, so rates there are taken from the nearest doses that were tried."
        )
    scenario = RecordedScenario.model_validate(
        {key: grid.shaped(rates.clip(0, 1)) for key, rates in curves.items()}
        | {
            "name": "The finished trial",
            "outcomes": [
                [(bool(each.dlt), bool(each.response)) for each in queue] for queue in queues
            ],
        }
    )
    return Retracing(
        study.model_copy(update={"scenarios": (scenario,)}),
        _same_data(study, rows, warnings),
        warnings,
    )


def _on_dlts_and_response(study: Study, warnings: list[str]) -> Study:
    """The study without designs that need grades or exposure, which DLTs cannot supply."""
    kept, designs = [], build_designs(study)
    prepare_designs(designs)
    for settings, design in zip(study.designs, designs, strict=True):
        needs = {
            "grades": design.needs.grades,
            "exposure": design.needs.exposure and not design.doses_by_subgroup,
            "later cycles": design.reads_later_cycles,
        }
        if need := next(filter(needs.get, needs), None):
            warnings.append(
                f"{design.name} is left out, because it needs {need}, which retracing lacks."
            )
        else:
            kept.append(settings.model_copy(update={"name": design.name}))
    if not kept:
        raise refusal(
            "Retracing cannot invent the grades, exposure or later cycles that the designs here "
            "need. Add a design that does without them."
        )
    return study if len(kept) == len(designs) else study.model_copy(update={"designs": tuple(kept)})


def _escalation_alone(study: Study, warnings: list[str]) -> Study:
    """A finished trial's outcomes do not say who else was waiting, nor who had to be replaced."""
    parts = dict.fromkeys(("backfill", "second_stage", "within_patient")) | {
        "step_up_dlts": "count"
    }
    if study.timing.cycles > 1:
        warnings.append("Retracing covers first cycles alone.")
    if any(each.turns_on("step_up_dlts") for each in study.designs):
        warnings.append("Retracing counts a step-up DLT as any other.")
    if any(each.has_parts for each in study.designs):
        warnings.append("Retracing covers escalation alone, with no backfill or second stage.")
    return study.model_copy(
        update={
            "designs": tuple(each.model_copy(update=parts) for each in study.designs),
            "timing": study.timing.model_copy(update={"non_evaluable": 0, "cycles": 1}),
            "simulation": study.simulation.model_copy(update={"exact": False}),
        }
    )


def _same_data(
    study: Study, rows: list[Patient], warnings: list[str]
) -> dict[str, PrintedLevel | None]:
    selected = {}
    for design in build_designs(study, is_live=True):
        if design.doses_by_subgroup:
            warnings.append(
                f"For {design.name}, characteristics and exposures are drawn afresh, so they say "
                "nothing of the recorded outcomes."
            )
        try:
            trial = trial_of(study, rows, design)
        except InputError as error:
            warnings.append(f"{design.name} cannot select from the same data. {error.problems[0]}")
            continue
        trial.uniforms = uniforms_for_rows(study.simulation.seed, trial.enrolled)
        selected[design.name] = design.plan.grid.level(design.recommend(trial).selected[0])
    return selected


def _pooled(grid: DoseGrid, dlts: Ints, counts: Ints) -> Floats:
    rates, lattice = (dlts / np.maximum(counts, 1))[None], grid.lattice
    if len(grid.shape) == 1:
        return isotonic_rows(rates, counts[None].astype(float))[0]
    fitted = isotonic_grids(lattice.on_grid(rates), lattice.on_grid(counts[None] + 1e-7))
    return np.where(counts, fitted.ravel().round(6), np.nan)


def _filled(grid: DoseGrid, rates: Floats) -> Floats:
    """Untried doses take a straight line between their neighbours, or the nearest one's rate."""
    (tried,) = np.nonzero(~np.isnan(rates))
    if 1 in (grid.lattice.rows, grid.lattice.columns):
        return np.interp(np.arange(grid.size), tried, rates[tried])
    distance = grid.lattice.distance[:, tried]
    nearest = distance == distance.min(axis=1, keepdims=True)
    return nearest @ rates[tried] / nearest.sum(axis=1)
