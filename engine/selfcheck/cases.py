"""Runs each reference case as its command would, and compares every value."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

from engine.common.cancelling import Cancelled, CancelledError, never
from engine.conduct.arms import advise
from engine.conduct.forecast import forecast
from engine.conduct.retrace import prepare
from engine.conduct.table import recorded_patients
from engine.designs.catalogue.description import describe
from engine.designs.catalogue.parsing import parse_study
from engine.files.lists.reader import read_whole
from engine.files.lists.sheets import sheet_of_text
from engine.patients.real import PatientList
from engine.results.finished import ArmsSimulation, Simulation
from engine.simulation.pool import WorkerPool
from engine.simulation.runner import ArmsRun, Run
from engine.study.draft import value_at
from engine.study.model import Study
from resources import REFERENCE

Case = dict[str, Any]
_SETS = ("candidates", "excluded", "selected_doses", "alerts")


@dataclass(frozen=True)
class Check:
    case: str
    kind: str
    """Whose value is expected: "peer", "published" or "own"."""
    source: str
    key: str
    expected: Any
    observed: Any
    tolerance: float
    agrees: bool


def reference_cases(*, is_full: bool) -> list[Case]:
    files = sorted(REFERENCE.glob("*.json"))
    return [
        case
        for file in files
        for case in json.loads(file.read_bytes())
        if is_full or not case.get("slow")
    ]


def patient_csv(case: Case) -> str:
    levels = ["level"] if len(case["study"]["agents"]) == 1 else ["level_1", "level_2"]
    columns = list(dict.fromkeys(key for row in case["patients"] for key in row))
    writer = csv.DictWriter(text := io.StringIO(), columns or [*levels, "dlt"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(case["patients"])
    return text.getvalue()


def _patients(case: Case, study: Study) -> PatientList:
    sheets = [sheet_of_text(patient_csv(case))]
    return read_whole(sheets, study, date.today())[0]


def _printed(case: Case, pool: WorkerPool, cancelled: Cancelled) -> dict[str, Any]:
    study, command = parse_study(case["study"]), case["command"]
    if command == "describe":
        return describe(study)
    if command == "advise":
        patients = _patients(case, study) if "patients" in case else recorded_patients(study)
        flags = case.get("flags", ())
        supposed = dict(each.split("=") for flag, each in pairwise(flags) if flag == "--suppose")
        closes = "--close-cohort" in flags
        return advise(study, patients, close_cohort=closes, suppose=supposed).to_json()
    if command == "forecast":
        first: dict[str, Any] = forecast(study, _patients(case, study)).to_json()["results"][0]
        return first
    if command == "retrace":
        study = prepare(study, _patients(case, study)).study
    if study.arms:
        return ArmsSimulation.of(ArmsRun(study, pool, cancelled).finish(), 0).results[0].to_json()
    return Simulation.of(Run(study, pool, cancelled).finish(), 0).results[0].to_json()


def agrees(observed: Any, expected: Any, tolerance: float) -> bool:
    if isinstance(expected, dict):
        return isinstance(observed, dict) and all(
            key in observed and agrees(observed[key], each, tolerance)
            for key, each in expected.items()
        )
    if isinstance(expected, list):
        return (
            isinstance(observed, list)
            and len(observed) == len(expected)
            and all(map(agrees, observed, expected, [tolerance] * len(expected)))
        )
    if {type(expected), type(observed)} <= {int, float}:
        return bool(abs(observed - expected) <= tolerance)
    return type(observed) is type(expected) and bool(observed == expected)


def alert_codes(alerts: list[dict[str, str]], expected: list[str]) -> list[str]:
    """A case lists the codes that must be among those printed, or else that there is none."""
    return [each["code"] for each in alerts if not expected or each["code"] in expected]


def _compared(expect: Case, printed: Case) -> Iterator[tuple[str, str, Any, Case]]:
    """Each expected value with its place and key, and the object that should have it."""
    for key, expected in expect.items():
        if key != "arms":
            yield "", key, expected, printed
            continue
        for at, own in enumerate(expected):
            found = value_at(printed, ("arms", at), {})
            yield from ((f"arm {at + 1}, ", *each, found) for each in own.items())


def _checks(case: Case, pool: WorkerPool, cancelled: Cancelled) -> Iterator[Check]:
    try:
        printed, failure = json.loads(json.dumps(_printed(case, pool, cancelled))), "not printed"
    except CancelledError:
        raise
    # A broken installation can fail in any way, and the report must still be written.
    except Exception as error:
        printed, failure = {}, f"{type(error).__name__}: {error}"
    for place, key, expected, found in _compared(case["expect"], printed):
        observed, tolerance = found.get(key, failure), case.get("tolerance", {}).get(key, 0)
        if key == "alerts" and isinstance(observed, list):
            observed = alert_codes(observed, expected)
        if key in _SETS and isinstance(observed, list):
            observed, expected = sorted(observed), sorted(expected)
        kind = "own" if key in case.get("own_keys", ()) else case["kind"]
        yield Check(
            case["id"],
            kind,
            case["source"],
            place + key,
            expected,
            observed,
            tolerance,
            agrees(observed, expected, tolerance),
        )


def run_cases(
    cases: list[Case],
    jobs: int,
    cancelled: Cancelled = never,
    progress: Callable[[int], None] = lambda done: None,
) -> list[Check]:
    checks: list[Check] = []
    with WorkerPool(jobs) as pool:
        pool.start()
        for done, case in enumerate(cases, start=1):
            if cancelled():
                raise CancelledError
            checks += _checks(case, pool, cancelled)
            progress(done)
    return checks
