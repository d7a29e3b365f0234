import multiprocessing
import time

import numpy as np
import pytest

import engine
from engine.common.cancelling import CancelledError
from engine.results.finished import Simulation
from engine.simulation.pool import WorkerPool
from engine.simulation.runner import Run
from engine.simulation.tasks import Task, Workbench
from tests.support import every_variant, study_of

TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]
DESIGNS = [{"method": "crm"}, {"method": "boin"}, {"method": "three_plus_three"}]


@pytest.fixture
def pool():
    with WorkerPool(2) as pool:
        pool.start()
        deadline = time.monotonic() + 60
        while not pool.is_ready and time.monotonic() < deadline:
            time.sleep(0.02)
        assert pool.is_ready
        yield pool


def numbers(snapshot):
    return Simulation.of(snapshot, seconds=0)


def test_workers_and_live_drawing_change_no_number(pool):
    study = study_of(designs=DESIGNS, simulation={"trials": 2345})
    assert numbers(Run(study, pool, shown_scenario=3).finish()) == numbers(Run(study).finish())


def test_a_worker_lost_in_mid_run_changes_no_number(pool):
    study = study_of(designs=DESIGNS, simulation={"trials": 2345})

    def kill_workers(snapshot):
        for worker in multiprocessing.active_children():
            worker.kill()

    finished = Run(study, pool, publish=kill_workers, shown_scenario=0).finish()
    assert not pool.is_ready
    assert numbers(finished) == numbers(Run(study).finish())


def test_a_cancelled_run_leaves_the_pool_fit_for_the_next(pool):
    seen = []
    long_study = study_of("crm", simulation={"trials": 1_000_000})
    with pytest.raises(CancelledError):
        Run(long_study, pool, lambda: bool(seen), seen.append, shown_scenario=0).finish()
    assert 0 < seen[0].progress < 1
    study = study_of(simulation={"trials": 500})
    assert numbers(Run(study, pool).finish()) == numbers(Run(study).finish())


@every_variant
def test_tallies_merge_to_the_same_however_the_trials_are_cut(design):
    workbench = Workbench(study_of(design, toxicity=TOXICITY, max_patients=12))
    whole = workbench.run(Task(0, 0, range(900, 1200)))
    parts = [
        workbench.run(Task(0, 0, range(*ends))) for ends in [(1100, 1200), (900, 901), (901, 1100)]
    ]
    merged = parts[0] + parts[1] + parts[2]
    for name, sums in whole.sums.items():
        assert np.array_equal(merged.sums[name].total, sums.total), name
        assert np.array_equal(merged.sums[name].squares, sums.squares), name


def test_a_design_does_not_depend_on_which_others_run():
    others = [{"method": "crm", "max_patients": 60}, {"method": "boin"}]
    together = engine.simulate(study_of(toxicity=TOXICITY, designs=others), trials=1500)
    alone = engine.simulate(study_of(toxicity=TOXICITY), trials=1500)
    assert together.results[1] == alone.results[0]
    assert together.benchmark == alone.benchmark


def test_every_design_meets_the_same_patients():
    study = study_of(doses=2, toxicity=[0.3, 0.3], designs=DESIGNS[:2], max_patients=3)
    crm, boin = engine.simulate(study, trials=500).results
    assert crm.measures.dlts == boin.measures.dlts


def test_the_seed_changes_the_patients():
    study = study_of(toxicity=TOXICITY)
    first, second = (engine.simulate(study, trials=200, seed=seed).results for seed in (0, 1))
    assert first != second


def test_results_go_by_design_and_then_by_scenario():
    results = engine.simulate(study_of(doses=2, designs=DESIGNS[:2]), trials=5).results
    scenarios = ["MTD at 10 mg", "MTD at 20 mg", "All doses too toxic", "All doses safe"]
    expected = [(design, scenario) for design in ("CRM", "BOIN") for scenario in scenarios]
    assert [(result.design, result.scenario) for result in results] == expected
