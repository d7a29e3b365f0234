"""Expected values from other programs and from independent code. Each case names its source."""

import json

import pytest

from app.main import main
from engine.selfcheck.cases import alert_codes, patient_csv, reference_cases
from tests.support import COSTLY, partly_slow

CASES = reference_cases(is_full=True)
SETS = ("candidates", "excluded", "selected_doses", "alerts")


def assert_close(found, expected, tolerance, place):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_close(found[key], value, tolerance, f"{place}.{key}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_close(*pair, tolerance, f"{place}[{index}]")
    elif type(expected) in (int, float):
        assert found == pytest.approx(expected, abs=tolerance, rel=0), place
    else:
        assert found == expected, place


def assert_printed(printed, expect, tolerances):
    if "alerts" in expect:
        printed["alerts"] = alert_codes(printed["alerts"], expect["alerts"])
    for key, expected in expect.items():
        if key == "arms":
            for each in zip(printed[key], expected, strict=True):
                assert_printed(*each, tolerances)
            continue
        order = sorted if key in SETS else lambda value: value
        assert_close(order(printed[key]), order(expected), tolerances.get(key, 0), key)


def method_of(case):
    return case["study"]["designs"][0]["method"]


SIMULATED = [each for each in CASES if each["command"] == "simulate"]
FIRST_OF_EACH_METHOD = {method_of(each): each["id"] for each in reversed(SIMULATED)}


def is_quick(case):
    is_first = case["id"] == FIRST_OF_EACH_METHOD.get(method_of(case))
    is_first &= method_of(case) not in COSTLY - {"blrm"}
    return (case["command"] != "simulate" or is_first) and not case.get("slow")


@pytest.mark.parametrize("case", partly_slow(CASES, is_quick, lambda case: case["id"]))
def test_the_command_prints_what_the_source_gives(case, tmp_path, capsys):
    study, patients = tmp_path / "case.dosecraft", tmp_path / "patients.csv"
    study.write_text(json.dumps(case["study"]), encoding="utf-8")
    files = [study]
    if "patients" in case:
        patients.write_text(patient_csv(case), encoding="utf-8")
        files.append(patients)

    assert main([case["command"], *map(str, files), *case.get("flags", ()), "--json"]) == 0

    said = capsys.readouterr().out
    assert [each for each in case.get("never_says", ()) if each.lower() in said.lower()] == []
    printed = json.loads(said)
    printed = printed["results"][0] if "results" in printed else printed
    assert_printed(printed, case["expect"], case.get("tolerance", {}))
