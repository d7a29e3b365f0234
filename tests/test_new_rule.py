"""A rule is one file: put in the rules' folder, it acts for every design with no other edit."""

import io
import pickle
import sys

import docx
import numpy as np
import pytest

import engine
from engine.designs import rules
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from engine.report.flow import flow_of
from engine.report.protocol import protocol
from engine.simulation.runner import timed_run
from tests.support import every_method, study_data_for
from tests.ui.conftest import asked, home, user  # noqa: F401
from ui.forms.design_form import DesignForm
from ui.protocol.files import report_file
from ui.state.document import Document

TOY = """
from typing import Annotated

import numpy as np

from engine.designs.core.rule import Phase, Reason, Rule, RuleText
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, Frozen


class CeilingSettings(Frozen):
    ceiling: Annotated[Flag, Setting(Kind.FLAG, "Never rise", "It stays at the start.")] = False


class Ceiling(Rule[CeilingSettings]):
    Settings = CeilingSettings
    keys = ("ceiling",)
    phase = Phase.LIMIT

    def barred(self, trials):
        return np.tile(~self.method.order.at_or_below[self.method.start], (len(trials), 1))

    def describe(self, text):
        return RuleText([f"Nobody gets more than {text.label(text.method.start)}."], "Never rise.")

    def explain(self, trial, before, after):
        return Reason("The ceiling holds the dose.")


RULE = Ceiling
"""
PATH = [[1, 1], [1, 2], [2, 2], [2, 3]]


@pytest.fixture(scope="module", autouse=True)
def toy(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("rules")).joinpath("ceiling.py").write_text(TOY)
    rules.__path__.append(str(folder))
    registry.discover()
    yield
    rules.__path__.pop()
    sys.modules.pop(f"{rules.__name__}.ceiling", None)
    registry.discover()


def safe_data(method, **settings):
    """A study in which hardly anyone has a DLT, so that every method wants to rise."""
    data = study_data_for("pipe" if "path" in settings else method, simulation={"trials": 4})
    data["designs"] = [
        {**({} if "path" in settings else data["designs"][0]), "method": method, **settings}
    ]
    scenario = data["scenarios"][0]
    scenario["toxicity"] = (np.array(scenario["toxicity"]) / 100).tolist()
    return data


def until_it_would_rise(study):
    """The first patients, none with a DLT, after whom the study's design leaves its start."""
    patients, traits = [], {each.name: each.levels[0] for each in study.covariates}
    first = engine.advise(study, []).next_dose
    while (advice := engine.advise(study, patients, next_patient=traits)).next_dose == first:
        level = tuple(first) if isinstance(first, list) else first
        patient = engine.Patient(
            level=level, dlt=False, response=False, grade=0, auc=5, covariates=traits
        )
        patients += [patient] * advice.next_cohort_size
    assert advice.next_dose is not None
    return patients, first


def check_everywhere(method, **settings):
    free, held = (
        engine.parse_study(safe_data(method, **settings, ceiling=each)) for each in (False, True)
    )
    assert pickle.loads(pickle.dumps(held)) == held

    snapshot = timed_run(held, 1)[0]
    assert np.ravel(engine.simulate(free).results[0].measures.patients)[1:].any()
    assert not np.ravel(snapshot.result(0, 0).measures.patients)[1:].any()

    patients, first = until_it_would_rise(free)
    advice = engine.advise(held, patients)
    # EffTox has closed the starting dose by then, since nobody responded.
    assert advice.next_dose == (None if method == "efftox" else first)
    # A method that is told what is barred chooses around it, and needs no overruling.
    design = design_named(held, None)
    assert "The ceiling holds the dose." in advice.reason or design.needs.barred

    routes = list(engine.pathways(held, cohorts=1 if design.needs.response else 2).root.routes())
    assert {str(each.next_dose) for route in routes for each in route} <= {str(first), "None"}

    sentence = f"Nobody gets more than {design.label(design.start)}."
    assert any(each.startswith(sentence) for each in engine.describe(held)["rules"])
    assert sentence not in " ".join(engine.describe(free)["rules"])
    assert any(sentence in getattr(each, "text", "") for each in protocol(snapshot, 0).blocks)
    assert flow_of(design).limits == "Never rise."


@every_method
@pytest.mark.usefixtures("same_grade")
def test_it_acts_in_simulation_advice_pathways_the_form_and_the_protocol(method, qtbot):
    check_everywhere(method)
    data, document = safe_data(method), Document()
    document.open(data)
    form = DesignForm(document, 0, method, len(data["agents"]))
    qtbot.addWidget(form)
    assert "ceiling" in form.fields


@pytest.mark.parametrize("method", ["three_plus_three", "boin", "tite_crm"])
def test_it_acts_along_a_path(method):
    check_everywhere(method, path=PATH)


def test_a_tick_in_the_form_reaches_the_results_and_the_saved_protocol(user):  # noqa: F811
    user.open(safe_data("boin"))
    user.click(user.design_form("BOIN").fields["ceiling"].editor.box)
    snapshot = user.wait_for_results()
    assert snapshot.result(0, 0).measures.patients == [15, 0, 0, 0, 0]
    document = docx.Document(io.BytesIO(report_file(protocol(snapshot, 0), snapshot, ".docx")))
    assert "Nobody gets more than 10 mg." in {each.text for each in document.paragraphs}
