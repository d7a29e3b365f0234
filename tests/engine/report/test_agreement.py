"""A design's text, tables, flow chart and settings, held against each other and against advice."""

import re
from dataclasses import astuple

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import isotonic_regression

import engine
from engine.common.formulas import Formula
from engine.common.problems import InputError
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from engine.designs.catalogue.decision_table import decision_table
from engine.designs.core.details import Values
from engine.designs.statement import Statement
from engine.report.blocks import CaptionedTable, Heading, Item, Paragraph
from engine.report.flow import flow_of
from engine.report.parts.settings import settings_table
from engine.report.protocol import Part, protocol
from engine.simulation.runner import Run
from engine.study.declared import Kind
from tests.cycles import STEP_UP
from tests.support import (
    ADULTS,
    COVARIATES,
    TABLE,
    WHOLE_TRIALS,
    data_of,
    every_method_costly_ones_slow,
    every_method_one_of_a_family_quick,
    every_whole_trial,
    grid_data,
    patients_of,
    study_data_for,
    study_of,
    whole_data,
)

RISING, GRID = [0.03, 0.1, 0.22, 0.37, 0.52], [[0.07, 0.16, 0.28], [0.14, 0.27, 0.44]]
GUESSES = [[0.01, 0.05, 0.2], None, [0.1, 0.25, 0.5], None, None]
ORDER = [[1, 1], [2, 1], [1, 2], [2, 2], [1, 3], [2, 3]]
OTHER_VALUES = {
    "interval": [0.17, 0.37],
    "borrow": {},
    "unacceptable": [0.6, 0.05],
    "gap_prior": [0.3, 0.5],
    "scores": [0, 0.25, 1, 2],
    "target_score": 0.45,
    "overexposure_target": 0.15,
    "efficacy_skeletons": [RISING, RISING[::-1]],
    "randomised_patients": 6,
    "start": (2, [1, 2]),
    "target": 0.28,
    "max_patients": 21,
    "cohort_size": 2,
    "skeleton": (RISING, GRID, [0.04, 0.1, 0.2, 0.3, 0.4, 0.5], [[0.1, 0.2], [0.05, 0.1, 0.2]]),
    "efficacy_skeleton": ([0.1, 0.3, 0.5, 0.6, 0.65], [0.1, 0.2, 0.3, 0.5, 0.6, 0.65]),
    "skeletons": [RISING, [0.1, 0.2, 0.3, 0.4, 0.5]],
    "skeleton_weights": ([3, 1], [3, *[1] * 8]),
    "halfwidth": 0.07,
    "prior_mtd": 2,
    "initial_sequence": ([1, 1, 2, 2, 3], ORDER),
    "orderings": [ORDER],
    "ordering_weights": [5, 1, 1, 1, 1],
    "toxicity_guesses": GUESSES,
    "efficacy_guesses": GUESSES,
    "prior_mean": ([-1.5, 0.2], [[-2, 0.1], [-2.5, 0.2]], [-1, 2, 0.1, 2, 0, 0]),
    "prior_sd": (0.9, [1.5, 0.7], [[1, 0.5], [1.2, 0.6]], [2, 2, 2, 2, 0.3, 1]),
    "prior_correlation": (0.3, [0.2, 0.3]),
    "prior_patients": (0.6, 4),
    "prior_upper": 0.55,
    "reference_dose": (20, [20, 100]),
    "dose_range": [5, 70],
    "mtd_prior": [2, 3],
    "lowest_toxicity_prior": [2, 5],
    "power_range": [0.3, 1.5],
    "weight_points": [[7, 0.5]],
    "min_followup": 9,
    "stop_lowest_patients": 5,
    "power_prior": [3, 3],
    "interaction_prior": [0.2, 0.3],
    "interaction_mean": 0.4,
    "intercept": 2.5,
    "contour": [[0.4, 0], [1, 0.6], [0.6, 0.2]],
    "utilities": {"neither": 35},
    "subtrial_patients": [9, 6],
    "pk": {"auc_limit": 40, "clearance": 2, "variability": 0.3},
    "closed_subgroups": [{"Renal": ["Yes"]}],
    "titration_up_to": 3,
    "cohort_sizes": [1, 2, 3, 3, 4],
    "min_to_escalate": 4,
    "max_increase": 0.6,
    "max_increase_by_dose": [1, 0.5, 0.4, 0.3],
    "stop_at_patients": 7,
    "stop_at_any_dose": 8,
    "sentinel_days": 6,
    "safety_stop": {"rate": 0.3, "above": 0.8},
    "min_patients": 11,
    "stage1_patients": 6,
    "randomised_share": 0.2,
    "backfill": {},
    "second_stage": {"kind": "expansion"},
    "own_rules": [
        {"do": "stop", "when": {"count": "dlts", "at_least": 11}},
        {"do": "end", "when": {"count": "patients", "at": "next", "at_least": 13}},
        {"do": "pause", "when": {"count": "events", "grade": 4, "at_least": 2}},
    ],
    "optional_levels": [4],
    "stagger_days": [21, 10],
    "cohort_up_to": 5,
    "within_patient": {},
    "grade2_patients": 2,
    "decision_table": TABLE,
}
NEEDED_FIRST = [
    {},
    {"titration": True},
    {"extra_safe": True},
    {"model": "logistic2"},
    {"model": "latent_table"},
    {"estimation": "bayes"},
    {"skeletons": OTHER_VALUES["skeletons"]},
    {"stop_at_patients": 7},
    {"stop_lowest_above": 0.9},
    {"use_covariates": False},
]
"""Settings without which some other has no effect."""


def built(data, changes):
    try:
        return design_named(
            engine.parse_study(data | {"designs": [data["designs"][0] | changes]}), None
        )
    except InputError:
        return None


def other_values(key, setting, default):
    if key in OTHER_VALUES:
        return OTHER_VALUES[key] if isinstance(OTHER_VALUES[key], tuple) else [OTHER_VALUES[key]]
    if setting.kind is Kind.FLAG:
        return [not default]
    if setting.kind is Kind.CHOICE:
        return [each for each in setting.choices if each != default]
    usual = setting.when_on if default is None else default
    return (
        [usual + 1]
        if isinstance(usual, int) and setting.kind is Kind.NUMBER
        else [round(0.9 * usual, 3)]
    )


def data_for_every_option(method):
    data = study_data_for(method)
    if registry.method(method).about.drugs == 2:
        return data | {"earlier_trials": [each | {"dose": [each["dose"], 0]} for each in ADULTS]}
    data["agents"][0]["step_up"] = STEP_UP
    return data | {"earlier_trials": ADULTS, "timing": {"cycles": 4}}


def options_of(method):
    """For each setting, the design without and with each other value that it accepts."""
    kind, data = registry.method(method), data_for_every_option(method)
    unused = {*registry.rule_keys()} - {
        *registry.method(method).supported_keys(kind.about.drugs)
    } | {
        "path",
        *kind.needs.ignores,
    }
    defaults = kind.Settings.defaults()
    for key, setting in kind.Settings.declared().items():
        if key in unused:
            continue
        pairs = (
            [
                (built(data, first), changed)
                for value in other_values(key, setting, defaults[key])
                if (changed := built(data, first | {key: value}))
            ]
            for first in NEEDED_FIRST
            if first.keys() <= defaults.keys() - {key} and setting.applies(defaults | first)
        )
        found = next(filter(None, pairs), None)
        if (method, key) != ("boin_waterfall", "start"):
            assert found, f"No other value of {key} was tried"
        yield from ((key, *pair) for pair in found or ())


def text_of(design):
    return " ".join(
        map(
            str,
            [
                *Statement(design).all_rules(),
                *Statement(design).specification(),
                *design.text.remarks(),
            ],
        )
    )


def numbers_in(text):
    return {float(each) for each in re.findall(r"\d+(?:\.\d+)?", text)}


def assert_the_chart_and_the_settings_agree_with_the_text(design):
    text, flow, timing = text_of(design), flow_of(design), design.plan.timing
    stated = numbers_in(text) | {timing.dlt_window, timing.response_window}
    stated |= {0, 1, design.largest_cohort} | numbers_in("6" * ("six" in text))
    chart = str(
        [
            flow.opening,
            flow.treat,
            [astuple(each)[1:] for each in flow.exits],
            flow.choices,
            flow.limits,
        ]
    )
    assert numbers_in(chart) <= stated
    assert ("Safety net" in flow.limits) == ("safety net" in text.lower())
    assert any("one patient" in each for each in flow.opening) == ("ne patient is treated" in text)
    assert any(each.stop.name == "FUTILE" for each in flow.exits) == (
        "stops for futility" in " ".join(Statement(design).escalation())
    )
    assert any(each.stop.name == "TOO_TOXIC" for each in flow.exits) == bool(
        re.search(
            "selects no dose|stops for toxicity|If none is left",
            " ".join(Statement(design).escalation()),
        )
    )
    keys = {row[1].text for row in settings_table(design).rows}
    assert not keys & set(design.needs.ignores)
    return keys


def move_advised(study, history, current):
    found = engine.advise(study, history, close_cohort=True)
    if list(current) in np.reshape(found.excluded, (-1, len(current))).tolist():
        return "Go down and close this dose"
    return ("Stay", "Go up", "Go down")[np.sign(np.sum(found.next_dose) - sum(current))]


def assert_the_table_is_the_advice(design, data):
    """At the second dose, after a clear first one, for each count of DLTs."""
    table, settings = decision_table(design), design.settings
    study = engine.parse_study(
        data | {"designs": [settings.model_dump(mode="json", exclude_unset=True)]}
    )
    first, current = ((1, 1), (2, 1)) if len(data["agents"]) == 2 else ((1,), (2,))
    columns, rows = table.headings, table.rows
    if columns[0].text == "Dose":
        columns, rows = columns[1:], [row[1:] for row in rows if row[0].text.endswith("20 mg")]
    for row in (each for each in rows if each[0].value in (1, 2, 3, 6)):
        patients = row[0].value
        below = 1 if settings.titration else 3
        for dlts in range(patients + 1):
            outcomes = [(first, False)] * below + [(current, at < dlts) for at in range(patients)]
            history = [
                engine.Patient(level=at if len(at) == 2 else at[0], dlt=dlt, grade=3 * dlt)
                for at, dlt in outcomes
            ]
            cells = zip(columns[1:5], row[1:5], strict=True)
            (printed,) = (heading.text for heading, cell in cells if dlts in counts_in(cell.text))
            assert printed == move_advised(study, history, current), (settings, patients, dlts)


def counts_in(text):
    ends = [int(each) for each in re.findall(r"\d+", text)] or ([0] if text == "Any" else [])
    return range(ends[0], 1000 if text.endswith(("more", "Any")) else ends[-1] + 1) if ends else ()


@every_method_one_of_a_family_quick
def test_every_option_is_in_the_text_and_the_settings_and_the_chart_and_table_follow_it(method):
    for key, usual, changed in options_of(method):
        # Where the usual prior already suits the doses, that switch changes nothing.
        assert text_of(usual) != text_of(changed) or key == "prior_follows_doses", key
        listed = assert_the_chart_and_the_settings_agree_with_the_text(changed)
        assert any(each.split(".")[0] == key for each in listed), key
        # These change where a move can lead, which the table's caption allows for.
        limits = ("start", "max_increase", "max_increase_by_dose", "subtrial_patients")
        if key not in limits and decision_table(changed):
            assert_the_table_is_the_advice(changed, data_for_every_option(method))


def test_the_table_holds_under_a_safety_net_that_is_stricter_than_the_design():
    data = data_of(
        {"method": "i3plus3", "interval": [0.24, 0.6], "eliminate_above": None, "safety_net": True}
    )
    design = built(data, {})
    assert_the_table_is_the_advice(design, data)
    assert [each.text for each in decision_table(design).rows[2]] == ["3", "0", "1", "2", "3"]


def exits_taken(data):
    shape = np.shape(data["scenarios"][0]["toxicity"])
    scenarios = [
        {
            "toxicity": np.full(shape, toxicity).tolist(),
            "efficacy": np.full(shape, efficacy).tolist(),
        }
        for toxicity, efficacy in ((0.02, 0.8), (0.02, 0.0), (0.28, 0.6), (0.8, 0.6))
    ]
    results = engine.simulate(engine.parse_study(data | {"scenarios": scenarios}), trials=8).results
    return {
        reason for each in results for reason, share in each.measures.stop_reasons.items() if share
    }


@every_method_costly_ones_slow
@pytest.mark.parametrize(
    "options", [{}, {"safety_net": True, "stop_at_patients": 6}], ids=["plain", "stops"]
)
def test_the_chart_has_an_exit_for_each_way_that_trials_end(method, options):
    data, kind = study_data_for(method, max_patients=30), registry.method(method)
    taken = {*registry.method(method).supported_keys(kind.about.drugs), "safety_net"}
    data["designs"][0] |= {key: each for key, each in options.items() if key in taken}
    assert exits_taken(data) <= {each.stop.name.lower() for each in flow_of(built(data, {})).exits}


@every_whole_trial
def test_a_whole_trials_chart_and_settings_agree_with_its_text(design):
    data = whole_data(design)
    listed = assert_the_chart_and_the_settings_agree_with_the_text(built(data, {}))
    assert set(design) - {"method"} <= {each.split(".")[0] for each in listed}


def printed(design, caption):
    found = next(
        each
        for each in Statement(design).specification()
        if isinstance(each, Values) and each.caption.startswith(caption)
    )
    return [[cell.text for cell in row[1:]] for row in found.table.rows]


def test_the_crm_can_be_built_again_from_its_printed_numbers():
    design = built(data := data_of("crm"), {})
    assert "p = s^(exp(β))" in text_of(design)
    skeleton = np.array(printed(design, "The skeleton"), float).ravel()
    spread = float(re.search(r"standard deviation ([\d.]+\d)", text_of(design))[1])
    patients, dlts = np.array([[3, 3, 6, 0, 0], [0, 0, 2, 0, 0]])

    def density(beta):
        rates = skeleton ** np.exp(beta)
        return np.prod(rates**dlts * (1 - rates) ** (patients - dlts)) * np.exp(
            -((beta / spread) ** 2) / 2
        )

    mean = quad(lambda beta: beta * density(beta), -6, 6)[0] / quad(density, -6, 6)[0]
    advice = engine.advise(engine.parse_study(data), patients_of("1NNN 2NNN 3NNT 3NTN"))
    assert advice.toxicity == pytest.approx(skeleton ** np.exp(mean), abs=1e-4)


def test_boins_selection_can_be_built_again_from_its_printed_formulas():
    design, random = built(data_of("boin"), {}), np.random.default_rng(1)
    formulas = dict(
        str(each).split(" = ", 1)
        for each in Statement(design).specification()
        if " = " in str(each) and isinstance(each, Formula)
    )
    for _ in range(40):
        n = random.integers(1, 4, 4) * 3
        y = random.binomial(n, 0.2).clip(0, n // 3 + 1)
        r, w = (
            eval(
                re.sub(r"([)2]) ?\(", r"\1*(", formulas[key]).replace("−", "-").replace("^", "**"),
                {"n": n, "y": y},
            )
            for key in "rw"
        )
        fit = isotonic_regression(r, weights=w).x
        (tied,) = np.nonzero(np.isclose(fit, fit[abs(fit - 0.25).round(9).argmin()]))
        history = " ".join(
            f"{at}{'T' * toxic}{'N' * (seen - toxic)}"
            for at, (seen, toxic) in enumerate(zip(n, y, strict=True), 1)
        )
        advice = engine.advise(study_of("boin", max_patients=60), patients_of(history))
        assert advice.selected_dose == 1 + tied[-1 if fit[tied[0]] < 0.25 else 0]


def test_pocrms_orderings_are_printed_as_a_table():
    design = built(grid_data({"method": "pocrm", "orderings": [ORDER]}), {})
    assert printed(design, "The orderings") == [[f"{first}, {second}"] for first, second in ORDER]


def report_of(data, part=Part.BOTH):
    return protocol(Run(engine.parse_study(data | {"simulation": {"trials": 5}})).finish(), 0, part)


def prose_of(report):
    texts = (getattr(each, "caption", None) or getattr(each, "text", "") for each in report.blocks)
    return " ".join(texts)


@pytest.mark.parametrize("part", Part)
def test_each_reference_has_a_title_and_is_cited_in_order(part):
    report = report_of(whole_data({}, designs=[WHOLE_TRIALS["BOIN"], {"method": "crm"}]), part)
    listed = [each for each in report.blocks if isinstance(each, Item) and each.number]
    cited = re.findall(r"\d+", " ".join(re.findall(r"\[[\d, ]+\]", prose_of(report))))
    assert list(dict.fromkeys(map(int, cited))) == [each.number for each in listed]
    assert all(len(each.text.split(". ")[1].split()) > 4 for each in listed)
    headings = {each.text for each in report.blocks if isinstance(each, Heading)}
    assert ("Sample size" in headings, "An example trial" in headings) == (
        part != Part.APPENDIX,
        part != Part.SECTION,
    )
    assert "Software" in headings


def test_the_index_of_topics_names_headings_that_exist():
    report = report_of(whole_data(WHOLE_TRIALS["BOIN"]))
    (index,) = (
        each for each in report.blocks if isinstance(each, CaptionedTable) and each.name == "Topics"
    )
    headings = [each.text for each in report.blocks if isinstance(each, Heading)]
    for place in (each for row in index.table.rows for each in row[1].text.split("; ")):
        assert any(each.startswith(place) for each in headings), place


def test_subgroups_of_one_name_are_told_apart_and_characteristics_read_as_a_sentence():
    scenarios = [
        {"toxicity": RISING, "subgroups": [{"name": "Frail", "when": when, "toxicity": [0.3] * 5}]}
        for when in ({"Renal": ["Yes"]}, {"Renal": ["Yes"], "Gene": ["A"]})
    ]
    report = report_of(
        study_data_for("be_crm_frequentist") | {"covariates": COVARIATES, "scenarios": scenarios},
        Part.BOTH,
    )
    (found,) = (
        each
        for each in report.blocks
        if isinstance(each, CaptionedTable) and each.name == "Scenarios, subgroups"
    )
    assert [[cell.text for cell in row[2:]] for row in found.table.rows] == [
        ["Renal: Yes", "40.0%"],
        ["Renal: Yes; Gene: A", "12.0%"],
    ]
    assert "The expected mix of patients is 60% “No” and 40% “Yes”." in prose_of(report)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (data_of(agents=[{"unit": "units", "doses": [1, 2]}]), "1 unit."),
        (data_of(agents=[{"doses": [5, 10]}]), "dose 5."),
        (
            grid_data("cdp", agents=[{"doses": [1, 2]}] * 2),
            "dose 1 of the first drug + dose 1 of the second.",
        ),
    ],
)
def test_a_bare_dose_reads_as_a_dose(data, words):
    texts = [
        each.text for each in report_of(data, Part.SECTION).blocks if isinstance(each, Paragraph)
    ]
    assert any(each.startswith(f"The trial starts at {words}") for each in texts)
    assert any(f"starting at {words}" in each for each in texts)
