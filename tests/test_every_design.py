"""Every registered method goes through the same invariants, the same forms and the same report."""

import io
import json

import docx
import numpy as np
import pytest

import engine
from engine.common.formulas import Formula
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from engine.designs.statement import Statement
from engine.report.protocol import protocol
from tests.support import (
    every_method,
    every_method_one_of_a_family_quick,
    study_data_for,
)
from tests.ui.conftest import asked, home, user  # noqa: F401
from ui.editing.whole_trial import PARTS
from ui.protocol.files import report_file


@every_method
def test_a_method_keeps_the_contract(method):
    entry, study = registry.method(method), engine.parse_study(study_data_for(method))
    about, design = entry.about, design_named(study, None)
    assert about.references
    assert all(text.endswith(".") for text in (about.summary, about.assumes, about.rationale))
    assert bool(about.best_dose) == bool(entry.text.judged_by)
    assert all(condition or move for condition, move in design.text.choices())

    for result in engine.simulate(study).results:
        found = result.measures
        assert sum(found.stop_reasons.values()) == pytest.approx(1)
        assert (
            np.sum(found.selection) == pytest.approx(1 - found.no_selection, abs=1e-5)
            or found.doses_recommended > 1 - found.no_selection
        )
        assert 0 < found.total_patients <= design.most_patients
        assert (np.array(found.dlts) <= found.patients).all()
        assert found.duration > 0

    opening, lowest = engine.advise(study, []), design.plan.grid.level(0)
    assert (opening.next_dose, opening.stop, opening.wait) == (lowest, False, False)
    assert json.dumps([opening.to_json(), engine.describe(study)], allow_nan=False)


@every_method_one_of_a_family_quick
def test_a_method_has_its_form_its_example_trial_and_its_protocol(user, method):  # noqa: F811
    entry = registry.method(method)
    about = entry.about
    cycles = {"timing": {"cycles": 3}} if entry.needs.later_cycles else {}
    user.open(data := study_data_for(method, **cycles))
    snapshot, study = user.wait_for_results(), engine.parse_study(data)
    (design,), described = snapshot.designs, engine.describe(study)
    assert engine.simulate(study).results == (snapshot.result(0, 0),)

    form = user.design_form(about.title[:20])
    user.click(form.fold.toggle)
    unused = {*registry.rule_keys()} - {*entry.supported_keys(about.drugs)} | {"path", *PARTS}
    assert set(form.fields) == set(design.settings.declared()) - {*design.needs.ignores, *unused}
    assert form.rules.text().startswith(described["rules"][0])

    example = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: example.trial is not None, timeout=60_000)
    example.slider.setValue(example.slider.maximum())
    assert "Stop, and select" in example.account.text()

    document = docx.Document(io.BytesIO(report_file(protocol(snapshot, 0), snapshot, ".docx")))
    paragraphs = {each.text.rpartition("\t")[2] for each in document.paragraphs}
    assert {*described["rules"], *about.references} <= paragraphs
    formulas = [each for each in Statement(design).specification() if isinstance(each, Formula)]
    assert len(document.element.xpath("//m:oMath")) == len(formulas)

    user.document.set(("max_patients",), 30, "Patients")
    page = user.add_design(method)
    assert [each.method for each in user.document.study.designs] == [method, method]
    assert "starting at" in page.form.rules.text()
    user.click(page.remove)
    assert len(user.document.study.designs) == 1
