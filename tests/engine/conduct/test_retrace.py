import json
from collections import Counter

import pytest

import engine
from app.main import main
from engine.conduct.published import published_trials
from engine.conduct.retrace import patients_from_totals, prepare
from engine.study.doses import DoseGrid
from tests.support import data_of, decisions_of, every_method, patients_of, study_data_for, study_of


def test_boin_selects_the_published_level_in_14_trials_and_one_higher_in_8():
    gaps = Counter(each.retracing(0.25).same_data["BOIN"] - each.mtd for each in published_trials())
    assert gaps == {0: 14, 1: 8}


def test_a_3_plus_3_retraces_itself_with_nothing_invented():
    found = engine.retrace(
        study_of("three_plus_three"), patients_of("1NNN 2NTN 2NNN 3TNT"), trials=50
    )
    measures = found.simulation.results[0].measures
    assert (measures.selection, measures.patients, measures.dlts) == (
        [0, 1, 0, 0, 0],
        [3, 6, 3, 0, 0],
        [0, 1, 2, 0, 0],
    )
    assert (measures.further["generated"], found.same_data) == (0, {"3+3": 2})


def test_single_patients_draw_from_a_recorded_cohort_without_replacement():
    study = study_of("crm", 2, max_patients=1, cohort_size=1)
    measures = (
        engine.retrace(study, patients_of("1TNN 1TTT"), trials=4000).simulation.results[0].measures
    )
    assert measures.dlts[0] == pytest.approx(1 / 3, abs=0.025)


def test_invented_outcomes_follow_the_pooled_and_interpolated_rates():
    ready = prepare(study_of(doses=6), patients_of("2TNN 3NNNNNN 5TTN"))
    assert ready.study.scenarios[0].toxicity == pytest.approx(
        [1 / 9, 1 / 9, 1 / 9, 7 / 18, 2 / 3, 2 / 3]
    )
    assert "Nobody had 10 mg, 40 mg or 60 mg" in ready.warnings[0]


def test_a_response_travels_with_its_patient():
    study = prepare(study_of("boin12", max_patients=3), patients_of("1BNN")).study
    for number in range(6):
        assert [
            (each.dlt, each.response)
            for each in decisions_of(study, number)[-1][0]
            if each.dlt or each.response
        ] == [(True, True)]


def test_totals_spread_their_dlts_over_the_cohorts():
    patients = patients_from_totals(DoseGrid(study_of(doses=2).agents), [(1, 6), (2, 6)])
    assert "".join("NT"[each.dlt] for each in patients) == "TNNNNNTNNTNN"


@every_method
def test_every_design_can_be_retraced(method):
    study = engine.parse_study(data := study_data_for(method))
    patients = decisions_of(study, 1)[-1][0]
    is_skipped = method in ("blrm_ordinal", "gboin", "quasi_crm", "pk_crm", "pk_guided")
    if is_skipped:
        with pytest.raises(engine.InputError, match="cannot invent the grades, exposure"):
            engine.retrace(study, patients)
        study = engine.parse_study(data | {"designs": [*data["designs"], {"method": "boin"}]})
    found = engine.retrace(study, patients, trials=4)
    assert any("is left out, because it needs" in each for each in found.warnings) == is_skipped
    assert 0 <= found.simulation.results[0].measures.further["generated"] < 1
    assert len(found.same_data) == 1


def test_the_command_takes_totals_and_refuses_what_cannot_be(tmp_path, capsys):
    (path := tmp_path / "s.dosecraft").write_text(json.dumps(data_of(doses=3)))
    assert main(["retrace", str(path), "--totals", "0/3,1/6,2/3", "--trials", "20", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["same_data"] == [{"design": "BOIN", "selected_dose": 2}]
    assert 0 < printed["results"][0]["generated"] < 1
    for options, words in (
        (["--totals", "0/3"], "each of the 3 doses"),
        (["--totals", "4/3,0/0,0/0"], "more DLTs"),
        ([], "no patients"),
    ):
        assert main(["retrace", str(path), *options]) == 2
        assert words in capsys.readouterr().err


def test_no_rate_is_said_to_be_seen_at_a_dose_that_nobody_had(tmp_path, capsys):
    (path := tmp_path / "s.dosecraft").write_text(json.dumps(data_of(doses=3)))
    assert main(["retrace", str(path), "--totals", "0/3,1/6,0/0", "--trials", "20"]) == 0
    rows = [each for each in capsys.readouterr().out.splitlines() if each[:5] in ("20 mg", "30 mg")]
    assert ["Not given" in each for each in rows] == [False, True]
