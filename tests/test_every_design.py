"""Every registered design goes through the same invariants, the same forms and the same report."""

import io
import json

import docx
import numpy as np
import pytest

import engine
from engine.common.formulas import Formula
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import supported_keys
from engine.report.protocol import protocol
from engine.study.whole_trial import WHOLE_TRIAL_KEYS
from tests.support import every_method, study_data_for
from tests.ui.conftest import asked, home, user  # noqa: F401
from ui.editing.whole_trial import PARTS
from ui.protocol.files import report_file


@every_method
def test_a_design_keeps_the_contract(user, method):  # noqa: F811
    about = registry.method(method).about
    assert about.references
    assert all(text.endswith(".") for text in (about.summary, about.assumes, about.rationale))
    assert bool(about.best_dose) == bool(registry.method(method).judged_by)

    user.open(data := study_data_for(method))
    snapshot, study = user.wait_for_results(), engine.parse_study(data)
    (design,) = snapshot.designs
    for scenario, result in enumerate(engine.simulate(study).results):
        found = result.measures
        assert result == snapshot.result(0, scenario)
        assert sum(found.stop_reasons.values()) == pytest.approx(1)
        assert (
            np.sum(found.selection) == pytest.approx(1 - found.no_selection, abs=1e-5)
            or found.doses_recommended > 1 - found.no_selection
        )
        assert 0 < found.total_patients <= design.most_patients
        assert (np.array(found.dlts) <= found.patients).all()
        assert found.duration > 0
    opening = engine.advise(study, [])
    assert (opening.next_dose, opening.stop, opening.wait) == (snapshot.grid.level(0), False, False)
    assert json.dumps([opening.to_json(), described := engine.describe(study)], allow_nan=False)

    form = user.design_form(about.title[:20])
    user.click(form.fold.toggle)
    unused = {*WHOLE_TRIAL_KEYS} - {*supported_keys(method, about.drugs)} | {"path", *PARTS}
    assert set(form.fields) == set(design.Settings.declared()) - {*design.ignores, *unused}
    assert form.rules.text().startswith(described["rules"][0])
    example = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: example.trial is not None, timeout=60_000)
    example.slider.setValue(example.slider.maximum())
    assert "Stop, and select" in example.account.text()

    document = docx.Document(io.BytesIO(report_file(protocol(snapshot, 0), snapshot, ".docx")))
    paragraphs = {each.text.rpartition("\t")[2] for each in document.paragraphs}
    assert {*described["rules"], *about.references} <= paragraphs
    formulas = [each for each in design.specification() if isinstance(each, Formula)]
    assert len(document.element.xpath("//m:oMath")) == len(formulas)
    assert all(condition or move for condition, move in design.choices())

    user.document.set(("max_patients",), 30, "Patients")
    page = user.add_design(method)
    assert [each.method for each in user.document.study.designs] == [method, method]
    assert "starting at" in page.form.rules.text()
    user.click(page.remove)
    assert len(user.document.study.designs) == 1
