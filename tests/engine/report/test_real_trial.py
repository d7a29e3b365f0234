"""The committee's pack and the final report, figure by figure against the saved record."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.stats import beta, binomtest, norm

import engine
from engine.conduct.advice import consult
from engine.conduct.what_if import WhatIf
from engine.report.blocks import CaptionedTable
from engine.report.dose_meeting import annex_of, dose_meeting
from engine.report.final_report import FinalReport
from tests.support import (
    FOLDER,
    SKELETON,
    data_of,
    every_method_one_of_a_family_quick,
    grid_patients,
    patients_of,
    study_data_for,
    study_of,
)
from ui.editing.decisions import Choice, with_decision, with_trial_closed

SAMPLE = FOLDER / "samples" / "version-1-amended.dosecraft"
RECORD = json.loads(SAMPLE.read_text("utf-8"))["trial"]
ROWS, DAY = RECORD["patients"], date(2026, 1, 16)
LEVELS = {10: "1", 20: "2", 40: "3", 60: "3a", 80: "4"}


def label(amount):
    return f"{amount:g} mg (level {LEVELS[amount]})"


def in_words(day):
    day = date.fromisoformat(day)
    return f"{day.day} {day:%B %Y}"


def interval(events, count):
    low, high = binomtest(events, count).proportion_ci()
    return f"{100 * low:.0f} to {high:.0%}"


def rate(events, count):
    return f"{events / count:.0%} ({interval(events, count)})"


def known_at(amount, key="dlt"):
    own = [each for each in ROWS if amount in (None, each["dose"][0])]
    seen = [each[key] for each in own if each.get(key) is not None]
    return sum(seen), len(seen)


def tables_in(blocks):
    found = (each for each in blocks if isinstance(each, CaptionedTable))
    return {each.name: [[cell.text for cell in row] for row in each.table.rows] for each in found}


def text_of(report):
    return " ".join(getattr(each, "text", "") for each in report.blocks)


def listed(rows):
    return engine.PatientList(tuple(rows))


def pack_of(study, rows):
    return dose_meeting(consult(study, rows, None, {}), DAY, {}, [])


@pytest.fixture(scope="module")
def final():
    study = engine.load_study(SAMPLE)
    return FinalReport.of(study, engine.recorded_patients(study), None, DAY)


@pytest.fixture(scope="module")
def documents(final):
    return {"final": final.report(), "pack": dose_meeting(final.consulted, DAY, {}, [])}


both = pytest.mark.parametrize("kind", ["pack", "final"])


@both
def test_the_dose_table_is_the_records(documents, kind):
    expected = []
    for amount in LEVELS:
        dlts, count = known_at(amount)
        # BOIN's estimates already rise with dose here, so its smoothing leaves them.
        low, high = beta.ppf([0.05, 0.95], 0.5 + dlts, 0.5 + count - dlts)
        estimate = f"{(dlts + 0.05) / (count + 0.1):.0%} ({100 * low:.0f} to {high:.0%})"
        status = {60: "selected", 80: "removed"}.get(amount, "")
        expected.append([label(amount), str(count), str(dlts), rate(dlts, count), estimate, status])
    assert tables_in(documents[kind].blocks)["Doses"] == expected
    assert "under Jeffreys' prior" in repr(documents[kind])


@both
def test_each_dlt_and_response_is_the_records(documents, kind):
    def day(row):
        return (date.fromisoformat(row["dlt_date"]) - date.fromisoformat(row["start_date"])).days

    tables = tables_in(documents[kind].blocks)
    assert tables["DLTs"] == [
        [each["id"], label(*each["dose"]), str(day(each)), each["event"], str(each["grade"])]
        for each in ROWS
        if each["dlt"]
    ]
    counts = {amount: known_at(amount, "response") for amount in (*LEVELS, None)}
    assert tables["Responses"] == [
        [label(amount) if amount else "All doses", str(count), str(events), rate(events, count)]
        for amount, (events, count) in counts.items()
    ]


@both
def test_each_cohort_decision_and_amendment_is_the_records(documents, kind):
    rows = tables_in(documents[kind].blocks)["Decisions"]
    made = [each for each in RECORD["log"] if each.get("action") == "treat"]
    said = [row for row in rows if row[3].endswith(("as advised.", "against the advice."))]
    for row, entry in zip(said, made, strict=True):
        assert in_words(entry["day"]) in row[1]
        assert row[2:] == [entry["advised"], entry["chosen"], entry.get("reason", "")]
    counted = [each for each in ROWS if not each.get("left")]
    starts = np.cumsum([0, *[3] * 6, *[2] * 3])
    for at, row in enumerate(each for each in rows if each[0].startswith("Cohort")):
        own = counted[starts[at] : starts[at + 1]]
        dlts = sum(each["dlt"] for each in own)
        outcomes = f"{dlts} DLT{'s' * (dlts != 1)} in {len(own)}"
        assert row[0] == f"Cohort {at + 1}, {label(*own[0]['dose'])}: {outcomes}"
        first, last = (in_words(each["start_date"]) for each in (own[0], own[-1]))
        assert row[1].endswith(f"Dosed {first[:-5]} to {last}.")
    assert at == 8
    for each, cohort in zip(RECORD["amendments"], (5, 7), strict=True):
        at = [row[0] for row in rows].index(f"Amendment: version {each['version']}")
        assert (rows[at][1], rows[at][4]) == (in_words(each["date"]), each["reason"])
        assert rows[at + 1][0].startswith(f"Cohort {cohort},")


def test_the_pack_lists_every_patient_and_the_one_who_left(documents):
    tables, text = tables_in(documents["pack"].blocks), text_of(documents["pack"])
    assert [(*row[:2], row[2][:3], row[4]) for row in tables["Patients"]] == [
        (
            each["id"],
            label(*each["dose"]),
            {True: "Yes", False: "No", None: "Lef"}[each["dlt"]],
            {True: "Yes", False: "No", None: ""}[each.get("response")],
        )
        for each in ROWS
    ]
    (left,) = (each for each in ROWS if each.get("left"))
    standing = f"Not evaluable. Left on day {left['followup']:g}: {left['why']}"
    assert tables["Unsettled"] == [[left["id"], label(20), standing]]
    assert f"{known_at(None)[1]} of 24 evaluable · protocol version 3" in text
    last = RECORD["log"][-1]["hash"][:16]
    assert f"Entries in the log: {len(RECORD['log'])}. The last has the hash {last}" in text


def test_every_sentence_of_the_final_report_that_has_a_figure_is_true_of_the_record(documents):
    text, (dlts, count) = text_of(documents["final"]), known_at(None)
    (at_mtd, of_mtd), (responses, assessed) = known_at(60), known_at(None, "response")
    first, last = (in_words(each["start_date"]) for each in (ROWS[0], ROWS[-1]))
    claims = [
        f"closed on {in_words(RECORD['log'][-1]['day'])}.",
        f"had {len(RECORD['amendments'])} amendments.",
        f"treated {len(ROWS)} patients at {len(LEVELS)} doses.",
        f"Of the {count} evaluable for a DLT, {dlts} had one.",
        f"Another {len(ROWS) - count} could not be evaluated",
        *("{} of {} at {}".format(*known_at(each), label(each)) for each in LEVELS),
        f"The MTD is {label(60)}: {at_mtd} of {of_mtd} had a DLT ({at_mtd / of_mtd:.0%}; "
        f"95% interval {interval(at_mtd, of_mtd)}).",
        f"Of the {assessed} assessed for response, {responses} responded "
        f"({responses / assessed:.0%}; 95% interval {interval(responses, assessed)}).",
        f"First doses were given from {first} to {last}.",
        "The doses were 10 mg, 20 mg, 40 mg, 80 mg and 160 mg, and it started at 10 mg.",
        "It was planned for up to 24 patients, in cohorts of 3.",
        *(
            f"version {each['version']} took effect on {in_words(each['date'])}, after "
            f"{each['after_patients']} patients."
            for each in RECORD["amendments"]
        ),
        f"recorded {sum(each.get('overrules', False) for each in RECORD['log'])} decision against",
        "Escalation had 9 cohorts.",
        f"at patient 017, who was given {label(60)} where the design called for {label(40)}.",
    ]
    assert [each for each in claims if each not in text] == []
    assert (text.count("departed"), "Interim" in text) == (1, False)


def test_the_flow_and_the_other_designs_selections_are_the_records(final, documents):
    tables = tables_in(documents["final"].blocks)
    for row, amount in zip(tables["Patient flow"], (*LEVELS, None), strict=True):
        treated = sum(amount in (None, each["dose"][0]) for each in ROWS)
        count = known_at(amount)[1]
        assert row[1:4] == [str(treated), str(count), str(treated - count)]
    assert final.flow.everyone.reasons == "Disease progression (1)"
    crm = engine.advise(final.study, final.patients, design="CRM").selected_dose
    assert tables["Sensitivity"][1] == ["CRM", label(list(LEVELS)[crm - 1])]
    alike = sum(row[1] == label(60) for row in tables["Sensitivity"][1:])
    assert f"{alike} of 2 other designs would select" in text_of(documents["final"])


@pytest.mark.parametrize("name", ["Smith", "12345678", "born 1950"])
def test_an_open_trial_is_interim_and_an_id_that_may_name_someone_is_left_out(name):
    rows = [replace(each, name=f"01-0{at}") for at, each in enumerate(patients_of("1NTN 1NP"))]
    rows[1] = replace(rows[1], name=name)
    report = FinalReport.of(study_of("boin"), listed(rows), None, DAY).report()
    assert report.title.startswith("Interim report")
    assert "No MTD has been declared" in text_of(report)
    assert "Of the 4 evaluable for a DLT, 1 had one. An outcome is still pending for 1." in text_of(
        report
    )
    assert name not in repr(report)
    assert tables_in(report.blocks)["DLTs"][0][0] == "2"


def test_a_crms_chances_and_intervals_are_its_posteriors():
    study = study_of({"method": "crm", "skeleton": SKELETON})
    tables = tables_in(pack_of(study, patients_of("1NNN 2NTN")).blocks)
    grid = np.linspace(-8, 8, 16001)
    rates = np.array(SKELETON)[:, None] ** np.exp(grid)
    weights = norm.pdf(grid, scale=1.34**0.5) * (1 - rates[0]) ** 3 * rates[1] * (1 - rates[1]) ** 2
    weights /= weights.sum()
    for row, doses, own in zip(tables["Chances"], tables["Doses"], rates, strict=True):
        under, over = weights[own < 0.16].sum(), weights[own > 0.33].sum()
        printed = [float(each.strip("<>%")) / 100 for each in row[1:]]
        expected = [under, 1 - under - over, over, weights[own > 0.25].sum()]
        assert printed == pytest.approx(expected, abs=0.011)
        ends = np.interp([0.95, 0.05], weights.cumsum(), own)
        printed = doses[4].partition("(")[2].rstrip("%)").split(" to ")
        assert list(map(float, printed)) == pytest.approx(100 * ends, abs=1)


def test_a_blrms_pack_has_the_chances_that_decide_it():
    study, rows = study_of("blrm"), patients_of("1NNN 2NTN")
    printed = tables_in(pack_of(study, rows).blocks)["Chances"]
    overdose = engine.advise(study, rows).to_json()["overdose"]
    assert [float(row[3].strip("<>%")) / 100 for row in printed] == pytest.approx(
        overdose, abs=0.01
    )


def test_a_pending_patient_has_a_date_and_a_weight_and_pathways_keep_the_trials_numbers():
    *known, last = patients_of("1NNN 2NNN 3NNN")
    last = replace(last, followup=7, first_dose=date(2026, 1, 9), name="009")
    pack = pack_of(study_of("tite_crm"), [*known, last])
    assert tables_in(pack.blocks)["Unsettled"] == [
        ["009", "30 mg", "Pending until 6 February 2026", "0.25"]
    ]
    ahead = repr(pack_of(study_of("boin"), patients_of("1NNN 2NNN 3NTN 2NNN")).blocks[-8:]).lower()
    assert "cohort 5" in ahead


def test_a_what_if_is_the_advice_on_a_list_with_that_outcome():
    study, rows = study_of("crm"), patients_of("1NNN 2NTP")
    outcomes = {"dlt": "2NTT", "no-dlt": "2NTN", "not-evaluable": "2NT"}
    for supposed, outcome in outcomes.items():
        found = engine.advise(study, rows, suppose={"6": supposed})
        real = engine.advise(study, patients_of(f"1NNN {outcome}"))
        assert (found.next_dose, found.next_cohort_size) == (real.next_dose, real.next_cohort_size)
        assert found.toxicity == pytest.approx(real.toxicity)
    with pytest.raises(engine.InputError, match="no patient"):
        engine.advise(study, rows, suppose={"7": "dlt"})
    annex = annex_of(WhatIf(study, listed(rows), consult(study, rows, None, {}), {}), {}, None)
    assert "None of this is the trial's advice" in repr(annex)


@every_method_one_of_a_family_quick
def test_every_design_has_a_pack_and_a_report_that_count_its_patients(method):
    study = engine.parse_study(study_data_for(method))
    rows = grid_patients("11NNN 12NTN") if len(study.agents) == 2 else patients_of("1NNN 2NTN")
    rows = [
        replace(each, response=each.dlt, grade=3 * each.dlt, auc=10.0 + at, covariates=traits)
        for at, each in enumerate(rows)
        for traits in [{own.name: own.levels[at % 2] for own in study.covariates}]
    ]
    final = FinalReport.of(study, listed(rows), None, DAY)
    for report in (final.report(), dose_meeting(final.consulted, DAY, {}, [])):
        tried = [row[1:4] for row in tables_in(report.blocks)["Doses"] if row[1] != "0"]
        assert tried == [["3", "0", rate(0, 3)], ["3", "1", rate(1, 3)]]


def test_an_early_stop_and_the_closing_that_follows_it_are_one_decision_against_the_advice():
    def consulted(draft):
        study = engine.parse_study(draft)
        return consult(study, engine.recorded_patients(study), None, {})

    draft = data_of(trial={"patients": [{"dose": [10], "dlt": False}] * 3})
    draft = with_decision(draft, consulted(draft), Choice("stop"), "No funds", {})
    study = engine.parse_study(with_trial_closed(draft, consulted(draft), 0, 0, "No funds"))
    text = text_of(FinalReport.of(study, engine.recorded_patients(study), None, DAY).report())
    assert "The team ended the trial early." in text
    assert "The team recorded 1 decision against" in text
