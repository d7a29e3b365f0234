import html
import json
import os
import re
from pathlib import Path

import pypdf
import pytest

from app.main import main
from engine.selfcheck import cases
from engine.selfcheck.report import KINDS

CHOSEN = (
    "boin-simulate-01",
    "boin12-advise-01",
    "blrm-advise-01",
    "crm-retrace-01",
    "efftox-describe-01",
)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """An installation with a few cases, which a test may spoil."""
    chosen = [each for each in cases.reference_cases(is_full=True) if each["id"] in CHOSEN]
    (folder := tmp_path / "cases").mkdir()
    monkeypatch.setattr(cases, "REFERENCE", folder)
    monkeypatch.chdir(tmp_path)

    def install(spoil=lambda by_name: None):
        spoil({each["id"]: each for each in chosen})
        (folder / "cases.json").write_text(json.dumps(chosen))

    return install


def test_every_case_says_whose_values_it_holds_and_ours_never_pass_for_a_peers():
    for case in cases.reference_cases(is_full=True):
        assert case["kind"] in KINDS
        if "independent" in case["source"] or "own model" in case["source"]:
            assert case["kind"] == "own" or "own_keys" in case, case["id"]


def test_a_sound_installation_passes_and_gets_a_dated_report(install, tmp_path, capsys):
    install(lambda by_name: by_name["crm-retrace-01"].update(slow=True))
    assert main(["validate"]) == 0
    assert "in 4 cases agree" in capsys.readouterr().out
    text = next(tmp_path.glob("dosecraft-validation-20*.html")).read_text("utf-8")
    peers, ours = text.split("<h2>Our own implementations")
    assert "BOIN 2.7.2, get.oc()" in peers
    coverage = re.sub("<[^>]+>", " ", text.split("</table>")[0]).split()
    assert coverage[coverage.index("BOIN12") :][:5] == ["BOIN12", "1", "–", "1", "0"]
    assert "scenario 2" in peers.split("What is not reproduced")[1]
    (case,) = (
        each for each in cases.reference_cases(is_full=True) if each["id"] == "blrm-advise-01"
    )
    assert json.dumps(case["study"]) in html.unescape(ours)
    assert "Patients in order, as (level, dlt)" in ours
    assert "blrm-advise-01" in ours
    assert "blrm-advise-01" not in peers
    assert ("utility_probability" in peers, ">selected_dose<" in peers, "0.977363" in peers) == (
        True,
        False,
        True,
    )
    assert main(["validate", "--full", "--json"]) == 0
    assert {each["case"] for each in json.loads(capsys.readouterr().out)["checks"]} == set(CHOSEN)


@pytest.mark.usefixtures("qapp")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda by_name: by_name["blrm-advise-01"]["expect"].update(next_dose=3),
        pytest.param(
            lambda by_name: by_name["efftox-describe-01"]["expect"].update(contour_power=0.98),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda by_name: by_name["boin12-advise-01"]["expect"].update(stop=0),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda by_name: by_name["boin-simulate-01"]["study"].update(target=7),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["dose", "tolerance", "type", "error"],
)
def test_any_difference_fails_and_is_in_the_report(install, tmp_path, capsys, spoil):
    install(spoil)
    assert main(["validate", "-o", "report.pdf"]) == 1
    assert "FAILED: 1 of 5 cases" in capsys.readouterr().out
    assert "DIFFERS" in "".join(
        page.extract_text() for page in pypdf.PdfReader(tmp_path / "report.pdf").pages
    )


def test_an_installation_that_has_lost_its_cases_fails(install):
    assert main(["validate"]) == 1


@pytest.fixture
def read_only_here(tmp_path, monkeypatch):
    """As on Windows, the folder claims to be writable until it is tried."""
    opened = os.open

    def open_elsewhere(path, flags, *rest, **named):
        if flags & os.O_WRONLY and tmp_path.resolve() in (
            Path(path).resolve(),
            Path(path).resolve().parent,
        ):
            raise PermissionError(13, "Permission denied")
        return opened(path, flags, *rest, **named)

    monkeypatch.setattr(os, "open", open_elsewhere)


@pytest.mark.usefixtures("read_only_here")
def test_from_a_read_only_folder_the_report_goes_home(install, tmp_path_factory, monkeypatch):
    install()
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setattr(Path, "home", lambda: home)
    assert main(["validate"]) == 0
    assert [each.suffix for each in home.iterdir()] == [".html"]


@pytest.mark.usefixtures("read_only_here")
def test_a_report_that_cannot_be_written_is_refused_before_the_work(install, monkeypatch, capsys):
    monkeypatch.setattr("engine.selfcheck.report.validate", None)
    assert main(["validate", "-o", "report.html"]) == 2
    assert "its folder is read-only" in capsys.readouterr().err
