"""The worked example on each method's page is what the program advises."""

import re
from dataclasses import replace

import pytest

import engine
from engine.designs.catalogue import registry
from engine.report.advice_words import headline
from engine.study.doses import DoseGrid
from resources import MANUAL
from tests.support import METHODS, PK, data_of, grid_data


def one_cycle_on(patients, size, late_dlts):
    """Each cohort began a cycle before the next, and the late DLTs are in the last of them."""
    return [
        replace(each, dlt=0 <= at - len(patients) + size < late_dlts, followup=28 * (1 + cohorts))
        for at, each in enumerate(patients)
        for cohorts in [len(patients) // size - at // size]
    ]


@pytest.mark.parametrize(
    "method",
    [each for each in METHODS if not registry.method(each).doses_by_subgroup],
)
def test_a_pages_example_is_the_programs_advice(method):
    kind, page = registry.method(method), (MANUAL / "designs" / f"{method}.md").read_text("utf-8")
    example = page.split("## An example")[1].split("## The rule")[0]
    headings, *rows = (
        line.strip("| ").split(" | ") for line in re.findall(r"^\| .*", example, re.M)
    )
    fields = kind.Settings.model_fields
    needed = {"prior_follows_doses": True, "pk": PK}
    design = {"method": method} | {key: each for key, each in needed.items() if key in fields}
    study = engine.parse_study(grid_data(design) if kind.about.drugs == 2 else data_of(design))
    if kind.needs.later_cycles:
        study = engine.parse_study(data_of(design, timing={"cycles": 3}))
    grid, patients = DoseGrid.of(study), []
    for row in (dict(zip(headings, each, strict=True)) for each in rows):
        size, dlts, responses, watched = (
            int(row.get(key, 0)) for key in ("Patients", "DLTs", "Responses", "Still watched")
        )
        grades, aucs = (
            [read(each) for each in row[key].split(", ")] if key in row else [None] * size
            for key, read in (("Grades", int), ("AUC", float))
        )
        patients = [replace(each, followup=None) for each in patients]
        if "Late DLTs" in row:
            patients = one_cycle_on(patients, size, int(row["Late DLTs"]))
        patients += [
            engine.Patient(
                level=grid.patient_level(grid.labels().index(row["Dose"])),
                dlt=at < dlts,
                response=at < responses,
                grade=grades[at],
                auc=aucs[at],
                followup=14 if at >= size - watched else None,
            )
            for at in range(size)
        ]
        assert headline(grid, engine.advise(study, patients)) == row["Advice that follows"]
    assert len(rows) > 1
