"""A method is one file: put in a family's folder, it is everywhere with no other edit."""

import io
import sys

import docx
import pytest

import engine
from engine.designs.catalogue import registry
from engine.designs.methods import rule_based
from engine.report.protocol import protocol
from tests.support import data_of, patients_of
from tests.ui.conftest import asked, home, user  # noqa: F401
from ui.protocol.files import report_file

TOY = """
from typing import Annotated

import numpy as np

from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions
from engine.designs.core.method import Method
from engine.designs.core.text import MethodText
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Count


class StairsSettings(DesignSettings):
    top: Annotated[Count, Setting(Kind.NUMBER, "Highest step", "It goes no higher.")] = 2


class Stairs(Method[StairsSettings]):
    Settings = StairsSettings

    def propose(self, trials):
        dose = np.minimum(trials.current + 1, self.settings.top - 1)
        size, stop = np.full(len(trials), self.plan.cohort_size), np.zeros(len(trials), np.int8)
        return Decisions(dose, size, stop, np.zeros(trials.patients.shape, bool))

    def select(self, trials):
        return Conclusions(trials.highest_tried(), trials.observed_rates())


class StairsText(MethodText[StairsSettings]):
    about = About(
        title="Stairs",
        full_name="Stairs design",
        summary="It climbs.",
        assumes="nothing.",
        rank=99,
        rationale="It is a toy.",
        references=("None.",),
        next_dose="Go up.",
    )

    def reason(self, trial, decision):
        return "The stairs go on."

    def rules_in_words(self):
        return [f"Each cohort goes one step up, as far as step {self.settings.top}."]


METHOD, TEXT = Stairs, StairsText
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "stairs.py").write_text(TOY)
    rule_based.__path__.append(str(tmp_path))
    registry.discover()
    yield
    rule_based.__path__.pop()
    sys.modules.pop(f"{rule_based.__name__}.stairs", None)
    registry.discover()


def test_a_new_file_is_in_the_form_the_simulation_the_advice_and_the_report(toy, user):  # noqa: F811
    user.open(data_of("boin", toxicity=[0, 0, 0, 0, 0]))
    form = user.add_design("stairs").form
    user.type_in(form.fields["top"], "4")

    snapshot = user.wait_for_results()
    assert snapshot.design_names == ["BOIN", "Stairs"]
    assert snapshot.result(1, 0).measures.patients == [3, 3, 3, 21, 0]

    advice = engine.advise(snapshot.study, patients_of("1NNN"), design="Stairs")
    assert (advice.next_dose, advice.reason[:17]) == (2, "The stairs go on.")
    # The window gave it the safety net, which it knows nothing of.
    assert engine.advise(snapshot.study, patients_of("1NNN 2TTT"), design="Stairs").next_dose == 1

    document = docx.Document(io.BytesIO(report_file(protocol(snapshot, 1), snapshot, ".docx")))
    rule = "Each cohort goes one step up, as far as step 4."
    assert rule in {each.text for each in document.paragraphs}
