"""The protocol section holds only what binds the trial, and is short enough to submit."""

import io
import re

import numpy as np
import pypdf
import pytest
from scipy import stats

import engine
from engine.report.advice_words import dose_table
from engine.report.blocks import CaptionedTable, Heading, Item, Paragraph
from engine.report.protocol import Part, protocol
from engine.results.robustness import with_checks
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.runner import Run
from engine.study.blanks import BLANKS
from engine.study.doses import DoseGrid
from tests.support import SECOND_STAGES, SKELETON, data_of, grid_data, patients_of, whole_data
from ui.editing.designs import new_draft
from ui.editing.whole_trial import with_backfill, with_second_stage
from ui.protocol.files import report_file

FEW = {"simulation": {"trials": 20}}


def run(study):
    return Run(study).finish()


def report_of(data, part=Part.SECTION, design=0):
    return protocol(run(engine.parse_study(data | FEW)), design, part)


def prose_of(report):
    return " ".join(
        each.text for each in report.blocks if isinstance(each, Paragraph | Item | Heading)
    )


def blanks_in(report):
    return [each.blank for each in report.blocks if isinstance(each, Paragraph) and each.blank]


@pytest.mark.usefixtures("qapp")
@pytest.mark.parametrize(
    ("data", "part", "most"),
    [
        (new_draft(), Part.SECTION, 5),
        pytest.param(
            with_second_stage(with_backfill(new_draft(), True), "simon"),
            Part.BOTH,
            20,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_it_is_short_as_a_pdf(data, part, most):
    snapshot = with_checks(run(engine.parse_study(data | FEW)), run)
    report = protocol(snapshot, snapshot.design_names.index("BOIN"), part)
    assert len(pypdf.PdfReader(io.BytesIO(report_file(report, snapshot, ".pdf"))).pages) <= most


def test_verdicts_cautions_and_asides_are_in_the_appendix_alone():
    design = {"method": "boin", "sentinel_days": 7, "eliminate_above": None}
    data = data_of(
        design | {"second_stage": SECOND_STAGES["randomised"]}, generated_scenarios="varied"
    )
    snapshot = run(engine.parse_study(data | FEW))
    section, appendix = (
        prose_of(protocol(snapshot, 0, part)) for part in (Part.SECTION, Part.APPENDIX)
    )
    for words in (*verdict_of(WholeTrial(snapshot), 0).sentences, "never stops", "no substitute"):
        assert (words in section, words in appendix) == (False, True)
    assert not re.search(r"real team|thrown away|right dose|±|Note:", section)
    assert "CRM" not in section + appendix


def test_typed_text_takes_the_place_of_its_blank_and_travels_with_the_document():
    data = data_of(toxicity=SKELETON, designs=[{"method": "boin"}, {"method": "crm"}])
    empty = report_of(data, Part.BOTH)
    texts = {key: f"<b>{key}</b>\n\nMore on {key}." for key in BLANKS}
    filled = report_of(data | {"protocol_text": texts}, Part.BOTH)
    assert len(blanks_in(empty)) == len(empty.blanks) - 1 > 6
    assert not blanks_in(filled)
    assert all(f"<b>{key}</b> More on {key}." in prose_of(filled) for key in empty.blanks)
    assert empty.blanks["design_reason"] in prose_of(empty)
    assert empty.blanks["design_reason"] not in prose_of(filled)
    assert filled.study.protocol_text == texts
    assert filled.study.essence() == empty.study.essence()


def test_the_drafted_reason_has_the_figures_of_both_designs():
    data = data_of(toxicity=SKELETON, designs=[{"method": "three_plus_three"}, {"method": "boin"}])
    old, own = (each.measures for each in engine.simulate(engine.parse_study(data | FEW)).results)
    assert report_of(data, design=1).blanks["design_reason"] == (
        f"There it finds the dose that it seeks in {100 * own.correct_selection:.0f} of 100 "
        f"trials, against {100 * old.correct_selection:.0f} with 3+3. On average it gives too high "
        f"a dose to {sum(own.patients[3:]):.1f} of its {own.total_patients:.0f} patients, against "
        f"{sum(old.patients[3:]):.1f} of {old.total_patients:.0f} with 3+3."
    )


def test_an_unknown_blank_is_named():
    with pytest.raises(engine.InputError, match=r'protocol_text > dtl: "dtl" is not a known key'):
        engine.parse_study(data_of(protocol_text={"dtl": "Grade 3"}))


def test_the_largest_enrolment_has_backfill_the_second_stage_and_replacements():
    stage = {"kind": "expansion", "patients": 10}
    design = {"method": "boin", "backfill": {"max_patients": 8}, "second_stage": stage}
    data = whole_data(design, max_patients=18, timing={"non_evaluable": 0.2})
    said, spare = prose_of(report_of(data)), int(stats.nbinom.ppf(0.95, 36, 0.8))
    assert "at most 36 evaluable patients: 18 in escalation, 8 in backfill and 10 in the" in said
    assert f"largest planned enrolment is therefore {36 + spare} patients" in said


@pytest.mark.parametrize("data", [data_of("blrm"), grid_data("blrm_combination")])
def test_a_blrm_has_its_prior_by_dose(data):
    blocks = report_of(data | {"max_patients": 6}).blocks
    (table,) = (
        each.table
        for each in blocks
        if isinstance(each, CaptionedTable) and "prior says" in each.caption
    )
    before = engine.advise(engine.parse_study(data), []).estimates["overdose"]
    assert table.headings[-1].text == "Chance of an overdose"
    assert [row[-1].value for row in table.rows] == pytest.approx(np.ravel(before), abs=0.01)


def test_amounts_and_counts_read_as_a_person_would_write_them():
    agents = [{"unit": "cells", "doses": [5e7, 1.5e8]}]
    said = prose_of(
        report_of(data_of(agents=agents, timing={"dlt_window": 1}, cohort_size=1), Part.BOTH)
    )
    assert "starts at 50 million cells" in said
    assert not re.search(r"\b1 (patients|days|months|trials)|0000", said)


def test_no_dose_is_best_so_far_before_the_first_patient():
    study = engine.parse_study(data_of("crm"))
    tables = (
        dose_table(DoseGrid.of(study), engine.advise(study, patients_of(each)))
        for each in ("", "1NNN")
    )
    assert ["best so far" in each.as_text().lower() for each in tables] == [False, True]
