import itertools
import multiprocessing
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import engine
from engine.common.cancelling import CancelledError
from engine.results.finished import Simulation
from engine.simulation.pool import WorkerPool
from engine.simulation.runner import Run
from engine.simulation.tasks import Simulator
from engine.simulation.workload import Task
from resources import EXAMPLES
from tests.support import every_variant, study_of

TOXICITY = [0.05, 0.12, 0.25, 0.4, 0.55]
DESIGNS = [{"method": "crm"}, {"method": "boin"}, {"method": "three_plus_three"}]


def started(pool):
    pool.start()
    deadline = time.monotonic() + 60
    while not pool.is_ready and time.monotonic() < deadline:
        time.sleep(0.02)
    assert pool.is_ready
    return pool


@pytest.fixture
def pool():
    with WorkerPool(2) as pool:
        yield started(pool)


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


def lose_a_worker_in_mid_message(pool):
    """The pipe then holds the length of a result whose body will never come."""
    os.write(pool._executor._result_queue._writer.fileno(), (2**24).to_bytes(4, "big"))
    worker = next(iter(pool._executor._processes.values()))
    worker.kill()
    multiprocessing.connection.wait([worker.sentinel])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Its pipes carry whole messages.")
def test_a_worker_lost_while_it_sends_a_result_stalls_neither_a_run_nor_closing(pool):
    study, lost = study_of(designs=DESIGNS, simulation={"trials": 2345}), []

    def lose_one(snapshot):
        if not lost:
            lost.append(snapshot.progress)
            lose_a_worker_in_mid_message(pool)

    finished = Run(study, pool, publish=lose_one, shown_scenario=0).finish()
    assert (lost[0] < 1, pool.is_ready) == (True, False)
    assert numbers(finished) == numbers(Run(study).finish())
    with WorkerPool(2) as idle:
        workers = list(started(idle)._executor._processes.values())
        lose_a_worker_in_mid_message(idle)
    assert not any(each.is_alive() for each in workers)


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
    simulator = Simulator(study_of(design, toxicity=TOXICITY, max_patients=12))
    whole = simulator.run(Task(0, 0, range(900, 1200)))
    parts = [
        simulator.run(Task(0, 0, range(*ends))) for ends in [(1100, 1200), (900, 901), (901, 1100)]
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


def test_the_caller_and_its_workers_together_change_no_number():
    study = study_of(designs=DESIGNS, simulation={"trials": 2345})
    with WorkerPool.beside_caller(2) as pool:
        assert numbers(Run(study, started(pool)).finish()) == numbers(Run(study).finish())


def test_workers_are_kept_busy_while_the_caller_is_deep_in_one_task(monkeypatch):
    study = study_of(designs=DESIGNS, simulation={"trials": 20})
    others, sent, run = (
        len(list(Simulator(study).tasks())) - 1,
        threading.Semaphore(0),
        Simulator.run,
    )

    def once_the_rest_are_sent(bench, *task):
        assert all(sent.acquire(timeout=30) for _ in range(others))
        return run(bench, *task)

    expected = numbers(Run(study).finish())
    with WorkerPool.beside_caller(2) as pool:
        submit = started(pool).submit
        monkeypatch.setattr(pool, "submit", lambda task: sent.release() or submit(task))
        monkeypatch.setattr(Simulator, "run", once_the_rest_are_sent)
        assert numbers(Run(study, pool).finish()) == expected


SCENARIOS = [{"name": "A", "toxicity": TOXICITY}, {"name": "B", "toxicity": [0.3] * 5}]
EVERY_PAIR = {(design, scenario) for design in (-1, 0, 1, 2) for scenario in (0, 1)}


@pytest.mark.parametrize(
    ("edit", "rerun"),
    [
        ({"designs": [DESIGNS[0] | {"no_skip": False}, *DESIGNS[1:]]}, {(0, 0), (0, 1)}),
        ({"designs": [DESIGNS[2], DESIGNS[0] | {"name": "Mine"}]}, set()),
        ({"designs": [*DESIGNS, {"method": "keyboard"}]}, {(3, 0), (3, 1)}),
        (
            {"scenarios": [SCENARIOS[0] | {"name": "C"}, {"toxicity": [0.2] * 5}]},
            {(design, 1) for design in (-1, 0, 1, 2)},
        ),
        ({"scenarios": SCENARIOS[::-1]}, EVERY_PAIR),
        ({"target": 0.3}, EVERY_PAIR),
        ({"correct_within": 0.15}, EVERY_PAIR),
        ({"timing": {"dlt_window": 21}}, EVERY_PAIR),
        ({"simulation": {"trials": 300, "seed": 2}}, EVERY_PAIR),
    ],
)
def test_an_edit_reruns_only_what_it_touches(edit, rerun, monkeypatch):
    before = {"designs": DESIGNS, "scenarios": SCENARIOS, "simulation": {"trials": 300}}
    earlier, study = Run(study_of(**before)).finish(), study_of(**before | edit)
    afresh, pairs, run = Run(study).finish(), set(), Simulator.run
    monkeypatch.setattr(
        Simulator, "run", lambda bench, task, *rest: pairs.add(task.pair) or run(bench, task, *rest)
    )
    assert numbers(Run(study, earlier=earlier).finish()) == numbers(afresh)
    assert pairs == rerun


def test_half_finished_results_are_not_carried_over():
    study, seen = study_of(designs=DESIGNS, simulation={"trials": 2345}), []
    whole = Run(study, publish=seen.append, shown_scenario=0).finish()
    assert not seen[0].is_complete
    assert numbers(Run(study, earlier=seen[0]).finish()) == numbers(whole)


def test_workers_keep_no_design_that_an_edit_has_changed(pool):
    for target in (0.25, 0.3):
        study = study_of(designs=DESIGNS, target=target, simulation={"trials": 300})
        assert numbers(Run(study, pool).finish()) == numbers(Run(study).finish())


@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups to signal")
def test_ctrl_c_while_workers_start_prints_no_traceback():
    arguments = [sys.executable, "-m", "app", "simulate", EXAMPLES / "entrectinib.dosecraft"]
    with psutil.Popen(
        [*arguments, "--jobs", "3"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # Tests that a shell runs in the background would pass on its deafness to Ctrl+C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        while sum(each.memory_info().rss > 25e6 for each in command.children()) < 2:
            assert command.poll() is None
            time.sleep(0.01)
        os.killpg(command.pid, signal.SIGINT)
        try:
            assert "Traceback" not in command.communicate(timeout=120)[1]
        except subprocess.TimeoutExpired:
            os.killpg(command.pid, signal.SIGKILL)
            raise
        assert command.wait() == 130


def test_ctrl_c_lets_the_step_in_hand_finish_and_then_ends_the_run(monkeypatch):
    steps, advance = [], Run._advance

    def interrupted(run):
        signal.raise_signal(signal.SIGINT)
        steps.append(run)
        return advance(run)

    monkeypatch.setattr(Run, "_advance", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            engine.simulate(study_of(designs=DESIGNS))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(steps) == 1


def test_a_pool_that_gets_ready_at_any_moment_loses_no_task(pool, monkeypatch):
    study = study_of(designs=DESIGNS, simulation={"trials": 50})
    for looks in range(1, 5):
        answers = itertools.chain([False] * looks, itertools.repeat(True))
        monkeypatch.setattr(WorkerPool, "is_ready", property(lambda _, own=answers: next(own)))
        assert Run(study, pool).finish().is_complete
