"""A real Dask cluster, bound to loopback."""

import json
import socket
import sys

import psutil
import pytest
from distributed import LocalCluster

import engine
from app.main import main
from engine.results.finished import Simulation
from engine.simulation import cluster
from engine.simulation.runner import Run
from tests.support import data_of

DATA = data_of(designs=[{"method": "boin"}, {"method": "tite_crm"}], simulation={"trials": 3000})


def local_cluster(workers):
    loopback = "127.0.0.1:0"
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=loopback,
        worker_dashboard_address=loopback,
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture
def study_file(tmp_path):
    (path := tmp_path / "study.dosecraft").write_text(json.dumps(DATA))
    return str(path)


@pytest.mark.slow
def test_a_cluster_gives_identical_numbers_even_if_a_worker_is_killed_in_mid_run(
    study_file, capsys, monkeypatch
):
    study = engine.parse_study(DATA)
    expected, killed = engine.simulate(study).to_json()["results"], []
    with local_cluster(2) as running:
        assert (
            main(["simulate", study_file, "--scheduler", running.scheduler_address, "--json"]) == 0
        )
        assert json.loads(capsys.readouterr().out)["results"] == expected

        def kill_one(snapshot):
            if not killed:
                psutil.Process(running.workers[0].pid).kill()
                killed.append(snapshot.progress)

        with cluster.ClusterPool(running.scheduler_address) as pool:
            snapshot = Run(study, pool, publish=kill_one).finish()
        assert 0 < killed[0] < 0.8
        assert Simulation.of(snapshot, 0).to_json()["results"] == expected

        monkeypatch.setattr(cluster, "__version__", "0.0")
        assert main(["simulate", study_file, "--scheduler", running.scheduler_address]) == 2
        assert "a worker has Dosecraft" in capsys.readouterr().err


def test_no_scheduler_no_workers_and_no_dask_are_each_named(study_file, capsys, monkeypatch):
    def complaint(address):
        assert main(["simulate", study_file, "--scheduler", address]) == 2
        return capsys.readouterr().err

    with local_cluster(0) as empty:
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 3)
        assert "no workers" in complaint(empty.scheduler_address)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.3)
        assert "No Dask scheduler answers" in complaint(address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert 'pip install ".[cluster]"' in complaint(address)
