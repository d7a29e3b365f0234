"""What is said of a study with arms is true of its figures, in every document."""

import io
import json
import re

import docx
import numpy as np
import openpyxl
import pytest

import engine
from app.main import main
from engine.report.blocks import CaptionedTable, Heading, Paragraph
from engine.report.protocol import protocol
from engine.report.site_sheet import site_sheet
from engine.results.arms import Sharing, WholeStudy
from engine.simulation.runner import ArmsRun
from tests.arms import ALONE, WITH_B, arms_data, arms_study


@pytest.fixture(scope="module")
def snapshot():
    designs = [{"method": "boin"}, {"method": "joint_blrm", "prior_follows_doses": True}]
    alike, unlike = [0.1, 0.25, 0.4], [0.45, 0.6, 0.7]
    scenarios = [
        {"name": name, "arms": [{"toxicity": [0.02, 0.05, 0.1, 0.25]}, {"toxicity": each}]}
        for name, each in (("Alike", alike), ("Unlike", unlike), ("Safe", [0.02, 0.1, 0.25]))
    ]
    sizes = {"simulation": {"trials": 60}, "max_patients": 12}
    return ArmsRun(arms_study(gate={}, designs=designs, scenarios=scenarios, **sizes)).finish()


def numbers_in(text):
    return list(map(float, re.findall(r"\d+\.?\d*(?<!\.)", text)))


def test_the_sentence_on_the_whole_study_has_the_results_figures(snapshot):
    whole, results = WholeStudy(snapshot), engine.ArmsSimulation.of(snapshot, 0).results
    assert whole.averaged == [0, 2]
    own = [results[at] for at in whole.averaged]
    first, _, second, patients, harmed, *_ = numbers_in(whole.in_words(0))
    for said, arm in ((first, ALONE), (second, WITH_B)):
        assert said == round(100 * np.mean([e.arms[arm].measures.correct_selection for e in own]))
    assert patients == round(np.mean([each.whole["total_patients"] for each in own]))
    above = [e.estimate("patients_above_mtd").value for each in own for e in each.arms.values()]
    assert harmed == pytest.approx(sum(above) / 2, abs=0.05)


def test_the_joint_models_gain_comes_with_its_cost_where_the_arms_differ(snapshot):
    sharing, results = Sharing(snapshot), engine.ArmsSimulation.of(snapshot, 0).results[3:]
    assert sharing.designs == [1]
    gain, cost = sharing.in_words(1)
    found = [e.measures.further for each in results for e in each.arms.values()]
    mean = 100 * np.mean([each["sharing_gain_correct_selection"] for each in found])
    assert (
        f"{'raises' if mean > 0 else 'lowers'} an arm's chance of the right dose by {abs(mean):.1f}"
        in gain
    )
    loss = -100 * found[2]["sharing_gain_correct_selection"]
    assert (
        f"“Alone”, if the truth is “Unlike”: the chance of the right dose falls by {loss:.1f}"
        in cost
    )
    harm = max(each["sharing_gain_patients_above_mtd"] for each in found)
    assert f"it gives {harm:.1f} more patients too high a dose" in cost


def test_the_protocol_states_the_whole_and_then_each_arm(snapshot):
    report = protocol(snapshot, 1)
    headings = [
        each.text for each in report.blocks if isinstance(each, Heading) and each.level == 1
    ]
    assert headings[:3] == ["Dose-finding design", "The arm “Alone”", "The arm “With B”"]
    texts = [each.text for each in report.blocks if isinstance(each, Paragraph)]
    assert any(
        "at most 24 evaluable patients: 12 in “Alone” and 12 in “With B”" in e for e in texts
    )
    blanks = [each.blank for each in report.blocks if isinstance(each, Paragraph) and each.blank]
    assert len(blanks) == len({*blanks})
    tables = [each.table.as_text() for each in report.blocks if isinstance(each, CaptionedTable)]
    assert not [each for each in (*texts, *tables) if "…" in each or "nan" in each.split()]
    assert (len(report.study.arms), report.study.protocol_design) == (2, "Joint BLRM")


def test_the_sites_sheet_is_read_with_no_question(tmp_path):
    study = arms_study()
    workbook = openpyxl.load_workbook(io.BytesIO(site_sheet(study)))
    headings = [each.value for each in workbook["Patients"][3]]
    assert headings[:4] == ["Patient", "Arm", "A dose", "B dose"]
    workbook["Patients"].append(["1", ALONE, "10 mg", None, "2026-01-05", "No"])
    workbook["Patients"].append(["2", WITH_B, "20 mg", "200 mg", "2026-01-06", "No"])
    workbook.save(path := tmp_path / "site.xlsx")
    found = engine.load_patients(path, study)
    assert [(each.arm, each.level) for each in found.patients] == [(ALONE, 1), (WITH_B, 2)]
    assert not found.reading.unconfirmed


def test_the_commands_print_and_write_every_arm(tmp_path, capsys, qapp):
    study, listed = tmp_path / "a.dosecraft", tmp_path / "a.csv"
    data = arms_data(rates=([0.05, 0.1, 0.25, 0.4], [0.1, 0.25, 0.4]), simulation={"trials": 10})
    study.write_text(json.dumps(data))
    listed.write_text("arm,level,dlt\n" + "Alone,1,0\n" * 3 + "Alone,2,0\n" * 3 + "With B,1,1\n")
    for arguments in (
        ["simulate", study, "-o", tmp_path / "results.csv"],
        ["describe", study],
        ["advise", study, listed, "-o", tmp_path / "pack.docx"],
    ):
        assert main(list(map(str, arguments))) == 0
        assert re.findall("== The arm “(.*)”", capsys.readouterr().out) == [ALONE, WITH_B]
    assert (tmp_path / "results.csv").read_text().startswith("design,scenario,arm,")
    for name in ("protocol.docx", "protocol.xlsx", "slides.pptx"):
        assert main(["report", str(study), "-o", str(tmp_path / name)]) == 0
    assert len(engine.load_study(tmp_path / "protocol.docx").arms) == 2
    final = [
        "report",
        study,
        "--part",
        "final",
        "--patients",
        listed,
        "-o",
        tmp_path / "final.docx",
    ]
    assert main(list(map(str, final))) == 0
    pack, final = (
        " ".join(each.text for each in docx.Document(tmp_path / name).paragraphs)
        for name in ("pack.docx", "final.docx")
    )
    assert "Advice: Treat 3 patients at A 40 mg." in pack
    assert "Advice: Fill the cohort: 2 more at A 10 mg + B 200 mg." in pack
    assert "Interim" in final
    assert "It treated 7 patients. Of the 7 evaluable for a DLT, 1 had one." in final
