"""Measures speed and memory against the goals. Each measurement is a process of its own."""

import argparse
import json
import math
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from engine.common.cores import available_cores
from engine.common.tables import Cell, Table
from engine.designs.catalogue import registry
from tests.benchmarks import examples

STUDIES = json.loads((Path(__file__).parent / "speed.json").read_text())
SAMPLED_STUDIES = (
    "blrm-combination",
    "copula",
    "blrm-ordinal",
    "bivariate-crm",
    "boin12-combination",
    "logistic-combination",
    "crm-2d",
    "latent-table",
    "gcrm",
    "hierarchical",
)
PARTICLE_STUDIES = ("be-crm-bayes", "dose-optimization")
PARTS = (
    "examples",
    "million",
    "fineness",
    "particles",
    "arms",
    "grid",
    "advice",
    "running",
    "window",
)
MILLION = 1_000_000
MILLION_STUDIES = ("boin", "crm", "crm-single-patients")


def memory_of(process):
    """Resident bytes of a process and its workers. Shared libraries count once for each."""
    total = 0
    try:
        for each in (process, *process.children(recursive=True)):
            total += each.memory_info().rss
    except psutil.Error:
        pass
    return total


def run(*arguments, interval=0.05):
    """The JSON that a Python module prints, and its peak memory in MB."""
    with tempfile.TemporaryFile() as output:
        process, peak = psutil.Popen([sys.executable, "-m", *arguments], stdout=output), 0
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(interval)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        output.seek(0)
        return json.load(output), peak / 1e6


def simulate_once(study, folder, *options):
    path = folder / "study.dosecraft"
    path.write_text(json.dumps(study))
    return run("app", "simulate", str(path), "--json", *options)


def simulate(study, folder, repeats, *options):
    runs = [simulate_once(study, folder, *options)]
    # A long run varies little, so it is not repeated.
    while len(runs) < repeats and runs[0][0]["seconds"] < 5:
        runs.append(simulate_once(study, folder, *options))
    return statistics.median(each["seconds"] for each, _ in runs), max(peak for _, peak in runs)


def show(headings, rows):
    if rows:
        lines = [[Cell(str(each)) for each in row] for row in (headings, *rows)]
        print(Table(lines[0], lines[1:]).as_text(), end="\n\n", flush=True)


def time_studies(cases, folder, repeats):
    seconds, rows = {}, []
    for case in cases:
        taken, peak = simulate(case["study"], folder, repeats)
        seconds[case["id"]], goal, peer = taken, case["goal_seconds"], case.get("peer_seconds")
        settings = case["study"]["simulation"]
        rows.append(
            [
                case["id"],
                "exact" if settings.get("exact") else f"{settings['trials']:,}",
                f"{taken:.3f}",
                goal,
                f"{taken / goal:.2f}",
                f"{peak:.0f}",
                f"{peer / taken:,.0f}" if peer else "",
            ]
        )
    show(["Study", "Trials", "Seconds", "Goal", "Ratio", "Peak MB", "Times the peer"], rows)
    return seconds


def time_a_million(cases, folder, seconds):
    rows = []
    for case in (each for each in cases if each["id"] in MILLION_STUDIES):
        taken, peak = simulate(case["study"], folder, 1, "--trials", str(MILLION))
        rows.append(
            [case["id"], f"{taken:.2f}", f"{taken / seconds[case['id']]:.0f}", f"{peak:.0f}"]
        )
    show(["A million trials", "Seconds", "Times 10,000 (goal 100)", "Peak MB (goal 500)"], rows)


def at_fineness(case, fineness, folder):
    simulation = case["study"]["simulation"] | {"fineness": fineness}
    return simulate_once(case["study"] | {"simulation": simulation}, folder)[0]["results"][0]


def check_fineness(cases, folder):
    """How far selection moves when posteriors are sampled on eight times the points."""
    rows = []
    for case in (each for each in cases if each["id"] in SAMPLED_STUDIES):
        found = [at_fineness(case, fineness, folder) for fineness in (1, 8)]
        usual, fine = (np.append(each["selection"], each["no_selection"]) for each in found)
        errors = np.append(found[1]["errors"]["selection"], found[1]["errors"]["no_selection"])
        moves, errors = abs(usual - fine), np.maximum(errors, 1 / found[1]["trials"])
        rows.append([case["id"], f"{100 * moves.max():.2f}", f"{(moves / errors).max():.2f}"])
    show(["Eight times finer", "Largest move, points", "In standard errors (goal 1)"], rows)


def check_particles(cases, folder):
    """A trial that takes one other turn goes its own way, so two runs differ as if by chance."""
    rows = []
    for case in (each for each in cases if each["id"] in PARTICLE_STUDIES):
        usual, fine = (at_fineness(case, fineness, folder) for fineness in (1, 4))
        moves = [
            (
                abs(first - second) / max(math.hypot(*errors), 1 / usual["trials"]),
                abs(first - second),
            )
            for first, second, *errors in zip(
                *map(shares_in, (usual, fine, usual["errors"], fine["errors"])), strict=True
            )
        ]
        rows.append(
            [
                case["id"],
                len(moves),
                f"{100 * max(move for _, move in moves):.1f}",
                f"{max(moves)[0]:.2f}",
            ]
        )
    show(
        [
            "Four times the particles",
            "Shares",
            "Largest move, points",
            "In errors of a difference (goal 2)",
        ],
        rows,
    )


def check_arms(folder):
    """Another fineness gives a state other draws, so two runs differ partly as if by chance."""
    case = next(each for each in STUDIES if each["id"] == "joint-blrm")
    usual, fine = (at_fineness(case, fineness, folder)["arms"] for fineness in (1, 8))
    keys = "selection", "no_selection", "correct_selection", "treated_above_mtd"
    rows = []
    for first, second in zip(usual, fine, strict=True):
        *shares, errors = (
            np.hstack([e[key] for key in keys]) for e in (first, second, second["errors"])
        )
        moves = abs(np.subtract(*shares))
        in_errors = moves / np.maximum(errors, 1 / second["trials"])
        rows.append([first["name"], f"{100 * moves.max():.2f}", f"{in_errors.max():.2f}"])
    show(["Eight times finer", "Largest move, points", "In standard errors (goal 2)"], rows)
    show_against_goals("Advice for six arms", run("tests.benchmarks.six_arms")[0])


def shares_in(result):
    keys = (
        "selection",
        "correct_selection",
        "treated_above_mtd",
        "tpr",
        "fpr",
        "indicator_selection",
        "correct_population",
        "closure_at",
        "ended_early",
    )
    groups = [
        each[key] for each in result["subgroups"] for key in ("selection", "correct_selection")
    ]
    return np.hstack([*groups, *(result[key] for key in keys if result.get(key) is not None)])


def time_a_large_grid(folder):
    doses = [{"doses": [10, 20, 30, 45, 60, 80]}] * 2
    toxicity = [[round(0.03 * 1.35 ** (i + j), 3) for j in range(6)] for i in range(6)]
    study = {
        "agents": doses,
        "target": 0.3,
        "max_patients": 48,
        "scenarios": [
            {
                "toxicity": toxicity,
                "efficacy": [[0.2 + 0.05 * (i + j) for j in range(6)] for i in range(6)],
            }
        ],
    }
    rows = []
    for key, method in registry.all_methods().items():
        if method.about.drugs == 2:
            printed, peak = simulate_once(study | {"designs": [{"method": key}]}, folder)
            rows.append([key, f"{printed['seconds']:.2f}", f"{peak:.0f}"])
    show(["6 x 6 grid, 48 patients, 10,000 trials", "Seconds", "Peak MB (goal 1,000)"], rows)


def time_the_window(folder):
    os.environ["DOSECRAFT_HOME"] = str(folder / "home")
    if sys.platform == "linux" and not (os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    measured, peak = run("tests.benchmarks.window", repr(time.time()), interval=0.5)
    launches = [measured[:2]] + [
        run("tests.benchmarks.window", repr(time.time()), "launch", interval=0.5)[0]
        for _ in range(8)
    ]
    for row, same in zip(measured, zip(*launches, strict=True), strict=False):
        row[1] = statistics.median(each[1] for each in same)
    show_against_goals(f"The window (peak {peak:.0f} MB)", measured)


def show_against_goals(title, measured):
    rows = [[name, f"{taken:.3f}", goal, f"{taken / goal:.2f}"] for name, taken, goal in measured]
    show([title, "Seconds", "Goal", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(prog="dev.py bench", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"studies by name, or {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=5, help="runs whose median is taken")
    parser.add_argument(
        "--against", default=examples.FIRST_RELEASE, help="the commit to time the examples beside"
    )
    options = parser.parse_args()
    names = [case["id"] for case in STUDIES]
    if unknown := set(options.only) - {*names, *PARTS}:
        parser.error(f"{unknown.pop()} is none of {', '.join([*PARTS, *names])}")
    wanted = set(options.only or [*names, *PARTS])
    wanted.update(MILLION_STUDIES if "million" in wanted else ())
    cases = [case for case in STUDIES if case["id"] in wanted]
    print(f"{available_cores()} cores, {platform.platform()}, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as name:
        seconds = time_studies(cases, Path(name), options.repeats)
        if "examples" in wanted:
            headings = ["Example", "Seconds", f"At {options.against}", "Times faster (goal 3)"]
            rows = list(examples.rows(options.against, Path(name), options.repeats))
            show([*headings, "Range"], rows)
        if "million" in wanted:
            time_a_million(cases, Path(name), seconds)
        if "fineness" in wanted:
            check_fineness(STUDIES, Path(name))
        if "particles" in wanted:
            check_particles(STUDIES, Path(name))
        if "arms" in wanted:
            check_arms(Path(name))
        if "grid" in wanted:
            time_a_large_grid(Path(name))
        if "advice" in wanted:
            show_against_goals("Advice, slowest of 6", run("tests.benchmarks.advice")[0])
        if "running" in wanted:
            show_against_goals("A running trial", run("tests.benchmarks.running_trial")[0])
        if "window" in wanted:
            time_the_window(Path(name))


if __name__ == "__main__":
    main()
