"""Reports are written by the command, read back, and compared with the engine's numbers."""

import io
import json
import re
from datetime import UTC, datetime, timedelta
from itertools import product

import docx
import numpy as np
import openpyxl
import pptx
import pypdf
import pytest

import engine
from app.main import main
from engine.designs.core import literature
from engine.files.carried import as_attachment
from engine.report.protocol import protocol, protocol_design
from engine.results.figures import BY_KEY, MEASURES
from engine.results.whole_trial import WholeTrial
from engine.simulation.runner import Run
from engine.study.record import TrialRecord
from resources import EXAMPLES
from tests.support import ADULTS, FOLDER, PK, SKELETON, data_of, some_files
from ui.protocol.files import report_file

pytestmark = pytest.mark.usefixtures("qapp")
AWKWARD = "=1+1 <b>"


def written(tmp_path, data, suffix, *options):
    (study := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    path = tmp_path / f"report{suffix}"
    assert main(["report", str(study), "-o", str(path), *options]) == 0
    return path


def word_tables(document):
    """By caption. A wide table's strips are put side by side again."""
    found, caption = {}, None
    for part in document.iter_inner_content():
        if isinstance(part, docx.table.Table):
            rows = [[cell.text for cell in row.cells] for row in part.rows]
            for whole, more in zip(
                found.setdefault(caption, [each[:1] for each in rows]), rows, strict=False
            ):
                whole += more[1:]
        elif part.text.startswith("Table"):
            caption = part.text
    return found


def pdf_text(path):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(path).pages).split())


@pytest.mark.parametrize(
    "example",
    some_files(
        sorted({*EXAMPLES.glob("*.dosecraft")} - {EXAMPLES / "two-arms.dosecraft"}),
        "backfill-boin",
        "paediatric-2x3",
    ),
)
def test_every_example_exports_the_engines_numbers_in_every_format(tmp_path, example):
    data = json.loads(example.read_bytes()) | {"simulation": {"trials": 3}}
    data |= {"scenarios": data["scenarios"][:2]} if "scenarios" in data else {}
    snapshot = Run(engine.parse_study(data)).finish()
    results = engine.Simulation.of(snapshot, 0).results
    report = protocol(snapshot, protocol_design(snapshot.study, snapshot.designs))
    files = {
        suffix: io.BytesIO(report_file(report, snapshot, suffix))
        for suffix in (".docx", ".xlsx", ".pdf")
    }
    tables = word_tables(document := docx.Document(files[".docx"]))
    workbook = openpyxl.load_workbook(files[".xlsx"])
    text = re.sub(r"Page \d+ of \d+| ", "", pdf_text(files[".pdf"]))
    for paragraph in (each.text for each in document.paragraphs):
        assert re.sub(r"^(Table|Figure) \.|\s", "", paragraph) in text
    everything = {
        row[:3]: row[3:] for row in workbook["All results"].iter_rows(min_row=3, values_only=True)
    }
    group = WholeTrial(snapshot).group_of(report.design)
    in_documents = [BY_KEY[group.by.accuracy], BY_KEY[group.by.overdosed]]
    for measure, result in product([*MEASURES, *in_documents], results):
        design, seen = (
            snapshot.design_names.index(result.design),
            WholeTrial(snapshot).comparison_for(measure),
        )
        named = seen.design_headings(bool(measure.by_own_goal))[design].text
        found = result.estimate(measure.key)
        sheet = list(workbook[measure.heading].iter_rows(min_row=2, values_only=True))
        cell = next(each for each in sheet if each[0] == result.scenario)[sheet[0].index(named)]
        assert cell == pytest.approx(found.value / measure.unit, abs=1e-12)
        assert everything[result.design, result.scenario, measure.key] == pytest.approx(
            (found.value, found.error), abs=1e-12
        )
        if measure not in in_documents:
            continue
        title = seen.worded(measure).heading
        own = "the whole trial" if snapshot.designs[0].second_stage else result.design
        caption, column = (
            (f"{title}, by scenario", named)
            if len(snapshot.design_names) > 1
            else (f"{own}. A", title)
        )
        heading, *rows = next(rows for words, rows in tables.items() if caption in words)
        row = next(each for each in rows if each[0] == result.scenario)
        shown = f"{100 * found.value:.1f}%" if measure.is_share else f"{found.value:.1f}"
        assert row[heading.index(column)].split()[0] == shown
        assert "".join(row).replace(" ", "") in text


def test_the_word_file_has_styles_blanks_rules_figures_and_a_study_that_reopens(tmp_path):
    designs = [
        {"method": "three_plus_three"},
        {"method": "boin", "stop_at_patients": 12},
        {"method": "crm"},
    ]
    data = data_of(toxicity=SKELETON, designs=designs, simulation={"trials": 50, "seed": 7})
    document = docx.Document(path := written(tmp_path, data, ".docx"))
    texts = [each.text for each in document.paragraphs]
    assert {"Title", "Heading 1", "Heading 2", "Caption"} <= {
        each.style.name for each in document.paragraphs
    }
    blanks = " ".join(
        run.text for each in document.paragraphs for run in each.runs if run.font.highlight_color
    )
    for words in (
        "definition of a DLT",
        "starting dose",
        "evaluable",
        "overrule",
        "staggered",
        "phase II dose",
        "this accuracy is enough",
        "scenarios are plausible",
    ):
        assert words in blanks
    rules = engine.describe(engine.parse_study(data), design="BOIN")["rules"]
    assert texts[texts.index("Rules") + 1 :][: len(rules)] == rules
    assert len(document.inline_shapes) == 4
    assert any("Decision table" in caption for caption in word_tables(document))
    assert engine.load_study(path).essence() == engine.parse_study(data).essence()
    assert {"Sample size", "Missing outcomes", "An example trial"} <= set(texts)
    assert any(f"NumPy {np.__version__}" in each for each in texts)
    assert "PAGE" in document.sections[0].footer._element.xml
    assert datetime.now(UTC) - document.core_properties.created < timedelta(hours=1)
    assert re.search(r'compatibilityMode"[^>]*w:val="15"', document.settings.element.xml)
    assert any("seed 7" in each for each in texts)
    other = docx.Document(written(tmp_path, data, ".docx", "--design", "CRM"))
    assert any("never stops for toxicity" in each.text for each in other.paragraphs)


def test_a_table_of_many_doses_goes_on_below_itself_in_word(tmp_path):
    rates = [at / 50 for at in range(1, 24)]
    data = data_of(doses=23, toxicity=rates, simulation={"trials": 3})
    tables = docx.Document(written(tmp_path, data, ".docx")).tables
    strips = [each for each in tables if each.cell(0, 1).text.endswith(" mg")][:2]
    assert [len(each.columns) for each in strips] == [13, 12]
    assert {each.cell(0, 0).text for each in strips} == {"Scenario"}
    assert [cell.text.strip(" *") for each in strips for cell in each.rows[1].cells[1:]] == [
        f"{rate:.0%}" for rate in rates
    ]


@pytest.mark.parametrize("toxicity", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_users_text_stays_text(tmp_path, toxicity):
    scenario = {"name": f"{AWKWARD}\x07", "toxicity": [toxicity] * 5}
    data = data_of(
        {"method": "boin", "name": "#N/A"},
        title=AWKWARD,
        scenarios=[scenario],
        simulation={"trials": 5},
    )
    assert docx.Document(written(tmp_path, data, ".docx")).paragraphs[0].text == AWKWARD
    assert pdf_text(written(tmp_path, data, ".pdf")).startswith(AWKWARD)
    assert (
        pptx.Presentation(written(tmp_path, data, ".pptx")).slides[0].shapes.title.text == AWKWARD
    )
    workbook = openpyxl.load_workbook(written(tmp_path, data, ".XLSX"))
    assert workbook["Protocol"]["A1"].value == AWKWARD
    assert {cell.data_type for sheet in workbook for row in sheet.iter_rows() for cell in row} == {
        "s",
        "n",
    }


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["-o", "r.doc"], r"\.docx, \.pdf, \.pptx or \.xlsx"),
        (["-o", "no/r.pdf"], "folder does not exist"),
        (["-o", "r.pdf", "--design", "X"], 'Choose "BOIN"'),
    ],
)
def test_a_bad_request_is_refused(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.dosecraft").write_text(json.dumps(data_of()))
    assert main(["report", "s.dosecraft", *options]) == 2
    assert re.search(words, capsys.readouterr().err)


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = written(tmp_path, data_of(simulation={"trials": 5}), ".xlsx")
    old = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    assert main(["report", str(tmp_path / "study.dosecraft"), "-o", str(path)]) == 2
    assert "choose another place" in capsys.readouterr().err
    assert path.read_bytes() == old


def test_a_pdf_whose_study_has_a_changed_digit_is_refused(tmp_path):
    name, content = as_attachment(engine.parse_study(data_of()))
    writer = pypdf.PdfWriter()
    writer.add_attachment(name, content.replace(b"0.25", b"0.35"))
    writer.write(path := tmp_path / "changed.pdf")
    with pytest.raises(engine.InputError, match="damaged"):
        engine.load_study(path)


@pytest.mark.parametrize("suffix", [".docx", ".pdf", ".pptx"])
def test_a_document_carries_its_study_and_no_patient(tmp_path, capsys, suffix):
    data = json.loads((FOLDER / "samples" / "version-1-trial.dosecraft").read_bytes())
    data |= {"title": "µ <&> 试验\x07", "simulation": {"trials": 20, "seed": 5}}
    path, study = written(tmp_path, data, suffix, "--part", "section"), engine.parse_study(data)
    carried = engine.load_study(path)
    assert study.trial.patients
    assert (carried.trial, carried.pins, carried.results) == (TrialRecord(), (), None)
    assert (carried.title, carried.essence()) == (study.title, study.essence())
    capsys.readouterr()
    assert main(["simulate", str(path), "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["results"]
        == engine.simulate(study).to_json()["results"]
    )
    before = path.read_bytes()
    (patients := tmp_path / "list.csv").write_text("level,dlt\n1,0\n")
    assert main(["report", str(path), "-o", str(path)]) == 2
    assert main(["advise", str(path), str(patients), "--save-answers"]) == 2
    assert path.read_bytes() == before
    path.write_bytes(before[: len(before) // 3])
    with pytest.raises(engine.InputError, match=r"damaged|holds no Dosecraft study"):
        engine.load_study(path)


def test_a_document_from_elsewhere_is_refused_with_the_remedy(tmp_path):
    docx.Document().save(word := tmp_path / "other.docx")
    (writer := pypdf.PdfWriter()).add_blank_page(100, 100)
    writer.write(pdf := tmp_path / "other.pdf")
    for path in (word, pdf):
        with pytest.raises(engine.InputError, match=r"holds no Dosecraft study.*original file"):
            engine.load_study(path)


def test_a_design_that_borrows_shows_the_earlier_trials_and_says_what_it_rests_on(tmp_path):
    design = {"method": "pk_crm", "pk": PK, "borrow": {}}
    data = data_of(design, earlier_trials=ADULTS, simulation={"trials": 20})
    _, _, found, prior, *_ = pptx.Presentation(written(tmp_path, data, ".pptx")).slides
    assert found.shapes.title.text == "What earlier trials found"
    (table,) = (each.table for each in found.shapes if each.has_table)
    assert [row.cells[3].text for row in table.rows][1:] == [str(row["dlts"]) for row in ADULTS]
    assert prior.shapes.title.text == "What PK-CRM expects"
    text = " ".join(
        each.text for each in docx.Document(written(tmp_path, data, ".docx")).paragraphs
    )
    assert "rests on DLTs and AUCs within the window, and on the earlier trials." in text


def test_the_deck_has_the_question_the_verdict_plots_and_rules_within_its_slides(tmp_path):
    designs = [{"method": "boin", "titration": True}, {"method": "crm"}]
    data = data_of(designs=designs, simulation={"trials": 20})
    show = pptx.Presentation(written(tmp_path, data, ".pptx"))
    titles = [each.shapes.title.text for each in show.slides]
    wanted = [
        "The question",
        "The designs",
        "The verdict",
        "Accuracy against overdosing",
        "Decision table",
    ]
    assert [each for each in titles if each in wanted] == wanted
    shapes = [shape for slide in show.slides for shape in slide.shapes]
    text = " ".join(each.text for each in shapes if each.has_text_frame)
    assert all(rule in text for rule in engine.describe(engine.parse_study(data))["rules"])
    assert all(each.top + each.height <= show.slide_height for each in shapes)
    assert all(each.left + each.width <= show.slide_width for each in shapes)


def test_references_keep_their_numbers_when_pasted_and_slides_say_that_they_are_wide(tmp_path):
    data = data_of("boin", toxicity=SKELETON, simulation={"trials": 20})
    document = docx.Document(written(tmp_path, data, ".docx", "--part", "section"))
    listed = [each for each in document.paragraphs if each.style.name == "Reference"]
    marks = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+\]", document.element.xml)))
    assert [each.text.partition(".\t")[0] for each in listed] == sorted(set(marks), key=int)
    assert not any("numPr" in each._p.xml + each.style.element.xml for each in listed)
    size = pptx.Presentation(written(tmp_path, data, ".pptx")).element.sldSz
    assert (size.get("type"), round(9 * size.cx / size.cy)) == (None, 16)


def test_references_can_be_found_from_what_they_give():
    assert literature.DOSE_OPTIMIZATION.endswith("arXiv:2504.14622.")
    assert re.search(r"University, \d{4}", literature.BROADENED_ELIGIBILITY)
    for each in (literature.BARD, literature.MERIT, literature.BOIN12_COMBINATION):
        assert re.search(r":\d+–\d+\.$", each)


AMENDED = FOLDER / "samples" / "version-1-amended.dosecraft"


def words_in(path):
    if path.suffix == ".pdf":
        texts = [page.extract_text() for page in pypdf.PdfReader(path).pages]
    elif path.suffix == ".docx":
        texts = list(docx.Document(path).element.xpath("//w:t/text()"))
    else:
        slides = pptx.Presentation(path).slides
        texts = [text for each in slides for text in each.element.xpath("//a:t/text()")]
    return " ".join(" ".join(texts).split())


@pytest.mark.parametrize("suffix", [".docx", ".pdf", ".pptx"])
def test_the_final_report_has_its_parts_and_its_mtd_in_each_form(tmp_path, suffix):
    path = tmp_path / f"final{suffix}"
    assert main(["report", str(AMENDED), "--part", "final", "-o", str(path)]) == 0
    text = words_in(path)
    assert "The MTD is 60 mg (level 3a): 2 of 12 had a DLT (17%; 95% interval 2 to 48%)." in text
    for words in ("Methods", "Patient flow", "Neutropenia", "Decisions", "Sensitivity"):
        assert words in text
    assert "Data manager" not in text


def test_the_protocol_is_written_for_any_version_with_the_changes_up_to_it(tmp_path, capsys):
    data = json.loads(AMENDED.read_bytes()) | {"simulation": {"trials": 20}}

    def text(*options):
        return words_in(written(tmp_path, data, ".docx", "--part", "section", *options))

    first, second, last = text("--protocol-version", "1"), text("--protocol-version", "2"), text()
    assert ["Dose added" in each for each in (first, second, last)] == [False, True, True]
    assert ["Doses removed" in each for each in (first, second, last)] == [False, False, True]
    assert ["cohorts of 2" in each for each in (first, second, last)] == [False, False, True]
    assert "Neutropenia" not in last
    assert main(["report", str(AMENDED), "--protocol-version", "9", "-o", str(tmp_path / "x.pdf")])
    assert "9" in capsys.readouterr().err


def test_a_lists_events_and_responses_reach_the_pack_and_a_supposed_outcome_only_its_annex(
    tmp_path,
):
    (study := tmp_path / "study.dosecraft").write_text(json.dumps(data_of(max_patients=6)))
    (ward := tmp_path / "ward.csv").write_text(
        "id,dose,dlt,followup,grade,event,response\n"
        "a,10,1,5,3,=Colitis,yes\nb,10,0,28,,,no\nc,10,pending,9,,,not yet seen\n"
    )
    flags = "--suppose", "c=dlt", "--annex", "-o", str(path := tmp_path / "pack.docx")
    assert main(["advise", str(study), str(ward), *flags]) == 0
    advice, _, annex = words_in(path).partition("Annex: what if")
    for words in ("Wait for patient c", "a 10 mg 5 =Colitis 3", "10 mg 2 1 50% (1 to 99%)"):
        assert words in advice
    assert "As the data suggest" in annex
