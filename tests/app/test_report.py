"""Reports are written by the command, read back, and compared with the engine's numbers."""

import json
import re

import docx
import openpyxl
import pypdf
import pytest

import engine
from app.main import main
from engine.results.figures import MEASURES
from resources import EXAMPLES
from tests.support import SKELETON, data_of

pytestmark = pytest.mark.usefixtures("qapp")
AWKWARD = "=1+1 <b>"


def written(tmp_path, data, suffix, *options):
    (study := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    path = tmp_path / f"report{suffix}"
    assert main(["report", str(study), "-o", str(path), *options]) == 0
    return path


def word_tables(document):
    captions = [
        each.text
        for each in document.paragraphs
        if each.style.name == "Caption" and each.text.startswith("Table")
    ]
    rows = ([[cell.text for cell in row.cells] for row in table.rows] for table in document.tables)
    return dict(zip(captions, rows, strict=True))


def pdf_text(path):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(path).pages).split())


@pytest.mark.parametrize(
    "example", sorted(EXAMPLES.glob("*.dosecraft")), ids=lambda path: path.stem
)
def test_every_example_exports_the_engines_numbers_in_every_format(tmp_path, example):
    data = json.loads(example.read_bytes()) | {"simulation": {"trials": 3}}
    data |= {"scenarios": data["scenarios"][:2]} if "scenarios" in data else {}
    results = engine.simulate(engine.parse_study(data)).results
    tables = word_tables(document := docx.Document(written(tmp_path, data, ".docx")))
    workbook = openpyxl.load_workbook(written(tmp_path, data, ".xlsx"))
    text = pdf_text(written(tmp_path, data, ".pdf")).replace(" ", "")
    *prose, _listing = (each.text for each in document.paragraphs)
    for paragraph in prose:
        assert re.sub(r"^(Table|Figure) \.|\s", "", paragraph) in text
    everything = {
        row[:3]: row[3:] for row in workbook["All results"].iter_rows(min_row=3, values_only=True)
    }
    for measure in MEASURES:
        (heading, *rows) = next(
            rows for caption, rows in tables.items() if f"{measure.heading}, by scenario" in caption
        )
        sheet = list(workbook[measure.heading].iter_rows(min_row=2, values_only=True))
        for result in results:
            value, error = (getattr(part, measure.key) for part in (result.measures, result.errors))
            shown = f"{100 * value:.1f}%" if measure.is_share else f"{value / measure.unit:.1f}"
            row = next(each for each in rows if each[0] == result.scenario)
            assert row[heading.index(result.design)].startswith(f"{shown} ±")
            assert "".join(row).replace(" ", "") in text
            cell = next(each for each in sheet if each[0] == result.scenario)[
                sheet[0].index(result.design)
            ]
            assert cell == pytest.approx(value / measure.unit, abs=1e-12)
            assert everything[result.design, result.scenario, measure.key] == pytest.approx(
                (value, error), abs=1e-12
            )


def test_the_word_file_has_styles_blanks_rules_figures_and_a_study_that_reopens(tmp_path):
    designs = [
        {"method": "three_plus_three"},
        {"method": "boin", "stop_at_patients": 12},
        {"method": "crm"},
    ]
    data = data_of(toxicity=SKELETON, designs=designs, simulation={"trials": 50, "seed": 7})
    document = docx.Document(written(tmp_path, data, ".docx"))
    texts = [each.text for each in document.paragraphs]
    assert {"Title", "Heading 1", "Heading 2", "Caption"} <= {
        each.style.name for each in document.paragraphs
    }
    blanks = " ".join(
        run.text for each in document.paragraphs for run in each.runs if run.font.highlight_color
    )
    for words in ("definition of a DLT", "starting dose", "evaluable", "overrule"):
        assert words in blanks
    rules = engine.describe(engine.parse_study(data), design="BOIN")["rules"]
    assert texts[texts.index("Rules") + 1 :][: len(rules)] == rules
    assert len(document.inline_shapes) == 3
    assert any("Decision table" in caption for caption in word_tables(document))
    assert engine.parse_study(json.loads(texts[-1])) == engine.parse_study(
        {"format": "dosecraft-study"} | data
    )
    assert any("seed 7" in each for each in texts)
    other = docx.Document(written(tmp_path, data, ".docx", "--design", "CRM"))
    assert any("never stops for toxicity" in each.text for each in other.paragraphs)


def test_a_table_of_many_doses_goes_on_below_itself_in_word(tmp_path):
    rates = [at / 50 for at in range(1, 24)]
    data = data_of(doses=23, toxicity=rates, simulation={"trials": 3})
    tables = docx.Document(written(tmp_path, data, ".docx")).tables
    strips = [each for each in tables if each.cell(0, 1).text.endswith(" mg")]
    assert [len(each.columns) for each in strips] == [9, 9, 8]
    assert {each.cell(0, 0).text for each in strips} == {"Scenario"}
    assert [cell.text.strip(" *") for each in strips for cell in each.rows[1].cells[1:]] == [
        f"{rate:.0%}" for rate in rates
    ]


@pytest.mark.parametrize("toxicity", [0, 1])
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
    workbook = openpyxl.load_workbook(written(tmp_path, data, ".XLSX"))
    assert workbook["Protocol"]["A1"].value == AWKWARD
    assert {cell.data_type for sheet in workbook for row in sheet.iter_rows() for cell in row} == {
        "s",
        "n",
    }


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["-o", "r.doc"], r"\.docx, \.pdf or \.xlsx"),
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
