"""The chain of hashes, and the merging of a hospital's list."""

import copy
import json
from datetime import date

import pytest

import engine
from engine.conduct.merge import merged
from engine.conduct.seal import outside_edits
from engine.study.validation import study_data
from tests.support import FOLDER
from ui.editing.log import logged, sealed, with_outside_edits_noted

SAMPLE = FOLDER / "samples" / "version-1-sealed.dosecraft"
EDITS = {
    "an outcome": (lambda data: data["trial"]["patients"][0].update(dlt=True), "patient table"),
    "a patient gone": (lambda data: data["trial"]["patients"].pop(), "patient table"),
    "an entry": (lambda data: data["trial"]["log"][2].update(text="Other"), "at or before"),
    "an author": (lambda data: data["trial"]["log"][2].update(author="Other"), "at or before"),
    "an entry gone": (lambda data: data["trial"]["log"].pop(3), "at or before"),
    "the last gone": (lambda data: data["trial"]["log"].pop(), "end of the log"),
    "the log gone": (lambda data: data["trial"].pop("log"), "end of the log"),
    "an entry added": (
        lambda data: data["trial"]["log"].append({"time": "", "kind": "decision", "text": ""}),
        "end of the log",
    ),
    "the seal gone": (lambda data: data["trial"].pop("seal"), "seal has been removed"),
    "the target": (lambda data: data.update(target=0.4), "design"),
    "the net": (lambda data: data["designs"][1].update(safety_net=False), "design"),
}


def alerts_on(data):
    study = engine.parse_study(data)
    return {
        each.code: each.text
        for each in engine.advise(study, engine.recorded_patients(study, date(2027, 1, 1))).alerts
    }


@pytest.mark.parametrize("kind", ["sealed", "evidence", "0.3.0"])
def test_a_sealed_record_of_each_release_opens_whole_and_intact(kind):
    data = json.loads((sample := SAMPLE.with_name(f"version-1-{kind}.dosecraft")).read_bytes())
    assert study_data(engine.load_study(sample)) == data
    assert "record_edited" not in alerts_on(data | {"title": "Titles are free to change"})


@pytest.mark.parametrize(("edit", "words"), EDITS.values(), ids=EDITS)
def test_an_outside_edit_is_noticed_and_stays_on_record(edit, words):
    edit(data := json.loads(SAMPLE.read_bytes()))
    assert words in alerts_on(data)["record_edited"]
    noted, edits = with_outside_edits_noted(data)
    assert words in edits[0]
    assert with_outside_edits_noted(noted) == (noted, [])
    assert words in alerts_on(noted)["record_edited"]


def test_the_first_new_entry_seals_those_of_the_first_format_and_changes_none():
    old = study_data(engine.load_study(FOLDER / "samples" / "version-1-trial.dosecraft"))
    assert not outside_edits(old)
    new = copy.deepcopy(sealed(old, logged(old, "entry", "More"), "Data manager"))
    assert (new["trial"]["log"][:-1], outside_edits(new)) == (old["trial"]["log"], [])
    new["trial"]["log"][0]["text"] = "Other"
    assert outside_edits(new)


def row(name, dlt=False, **more):
    return {"id": name, "dose": [10], "dlt": dlt, **more}


def test_a_merge_matches_by_name_and_puts_a_missed_patient_in_their_place():
    merge = merged([row("001"), row("003"), row("x")], [row("1"), row("2"), row("3"), row("4")], ())
    assert [each["id"] for each in merge.records] == ["001", "2", "003", "x", "4"]
    assert ([each["id"] for each in merge.added], merge.missing) == (["2", "4"], [row("x")])


def test_a_merge_changes_only_what_the_file_has_a_column_for():
    table = [row("1", evaluable=False, backfill=True, auc=3, covariates={"A": "x"})]
    assert merged(table, [row("1")], ("dlt",)).records == table
    (record,) = merged(table, [row("1", covariates={"B": "y"})], ("not_evaluable",)).records
    assert record == row("1", backfill=True, auc=3, covariates={"A": "x", "B": "y"})


def test_pending_never_unsettles_an_outcome_and_an_outcome_ends_the_typed_follow_up():
    merge = merged(
        [row("1", True), row("2", None, followup=5)], [row("1", None, followup=2), row("2")], ()
    )
    assert (merge.records, merge.behind, merge.lost_dlts) == (
        [row("1", True), row("2")],
        [row("1", True)],
        [],
    )


@pytest.mark.parametrize("listed", [[row("1")], [row("1", True, evaluable=False)], [row("2")]])
def test_every_way_to_lose_a_dlt_is_seen_and_can_be_refused(listed):
    table = [row("1", True, dlt_date="2026-01-02")]
    assert merged(table, listed, (), drops_missing=True).lost_dlts == table
    assert table[0] in merged(table, listed, (), drops_missing=True, keeps_dlts=True).records


def test_rows_with_no_names_are_matched_in_order_unless_all_are_new():
    table, listed = [row("A", None, followup=3)], [{"dose": [10], "dlt": True}]
    assert merged(table, listed, ()).records == [row("A", True)]
    assert merged(table, listed, (), all_are_new=True).records == table + listed
