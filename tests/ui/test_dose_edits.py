"""A protocol's table of doses, ladders, and what follows the doses when they change."""

from itertools import repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

import engine
from engine.study.doses import DoseGrid
from engine.study.ladder import Ladder
from tests.lists import NAMED_DOSES
from tests.support import SKELETON, data_of, grid_data
from ui.editing import doses
from ui.editing.ladders import fibonacci_rises, ladder
from ui.editing.outline import Outline
from ui.editing.pasting import cells_of
from ui.editing.typed_levels import levels_format

TABLES = {
    "Word": "Dose level\tVelo dose\tSchedule\tPatients\n−1\t50 mg\tonce daily\t3-6\n1 (starting "
    "dose)\t100 mg\tonce daily\t3-6\n2a\t200 mg\t21 of 28 days\t3-6\n2b\t200 mg\ttwice daily\t6\n"
    "* Only if level 1 is too toxic",
    "one cell": "DL-1\t50 mg once daily\nDL1\t100mg once daily\nDL2a\t200 mg, 21 of 28 days\n"
    "DL2b\t200 mg (twice daily)",
    "PDF": "Level -1 50 mg once daily\nLevel 1: 100 mg once daily\nLevel 2a 200 mg 21 of 28 days\n"
    "Level 2b 200 mg twice daily",
    "across": "Level\t-1\t1\t2a\t2b\nDose (mg)\t50\t100\t200\t200\n"
    "Schedule\tonce daily\tonce daily\t21 of 28 days\ttwice daily",
    "downwards, with totals": "Level\tDose (mg)\tRegimen\tTotal daily dose (mg)\n2b\t200"
    "\ttwice daily\t400\n2a\t200\t21 of 28 days\t200"
    "\n1\t100\tonce daily\t100\n-1\t50\tonce daily\t50",
}


def pasted(text, draft=None, agent=0):
    return doses.with_doses_pasted(draft or data_of(), agent, 0, cells_of(text))


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_is_pasted_as_the_protocol_has_it(text):
    draft = pasted(text)
    assert (draft["agents"], draft["start"]) == ([NAMED_DOSES | {"name": "A"}], 2)


def test_amounts_under_a_heading_of_levels_are_still_amounts():
    (agent,) = pasted("Dose level\tPatients\n10 mg\t3\n20 mg\t6")["agents"]
    assert agent == {"name": "A", "unit": "mg", "doses": [10, 20]}


CELLS = st.sampled_from(
    sorted(
        {each for text in TABLES.values() for row in cells_of(text) for each in row}
        | {"", "²", "1e9"}
    )
)


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=4), st.integers(0, 3))
def test_any_paste_gives_a_draft_that_can_be_shown_or_a_reason(rows, first):
    try:
        block = cells_of("\n".join(map("\t".join, rows)))
        draft = doses.with_doses_pasted(data_of(agents=[NAMED_DOSES]), 0, first, block)
    except engine.InputError as error:
        draft, refusal = None, str(error)
    if draft is None:
        assert refusal.endswith(".")
    else:
        assert len(Outline(draft).axes[0].ticks) == len(draft["agents"][0]["doses"]) > 1


@given(
    st.lists(st.integers(1, 999), min_size=2, max_size=8, unique=True).map(sorted),
    st.sampled_from(
        ["{amount}", "{amount} mg", "DL{level}\t{amount} mg", "Level {level}: {amount} mg"]
    ),
    st.sampled_from(["\n", "\r\n"]),
)
def test_any_rising_column_of_amounts_is_taken_whole(amounts, form, line_end):
    rows = (form.format(level=level, amount=each) for level, each in enumerate(amounts, 1))
    assert pasted(line_end.join(rows), data_of(doses=2))["agents"][0]["doses"] == amounts


def test_of_two_drugs_columns_each_card_takes_its_own():
    text = "Level\tA (mg)\tB (mg/m2)\n1\t5\t60\n2\t10\t80"
    first, second = pasted(text, pasted(text, grid_data("pipe")), 1)["agents"]
    assert (first["doses"], second["doses"], second["unit"]) == ([5, 10], [60, 80], "mg/m2")
    assert pasted("1 000 mg\n1 250 mg\n1 500 mg")["agents"][0]["doses"] == [1000, 1250, 1500]


@pytest.mark.parametrize(
    ("arguments", "amounts"),
    [
        ((30, 6, fibonacci_rises(), 10), [30, 60, 100, 150, 210, 280]),
        ((0.3, 4, repeat(1), None), [0.3, 0.6, 1.2, 2.4]),
        ((50, 4, repeat(0.25), 25), [50, 75, 100, 125]),
        ((2.5, 4, repeat(0.5), 2.5), [2.5, 5, 7.5, 10]),
    ],
)
def test_a_ladder_is_rounded_to_tablets(arguments, amounts):
    assert ladder(*arguments) == amounts


def test_a_level_below_keeps_every_other_dose_its_name_its_rates_and_the_start():
    design = {"method": "crm", "skeleton": SKELETON, "initial_sequence": [1, 2, 2]}
    draft = doses.with_fallback(data_of(design, toxicity=[0.3, 0.4, 0.5, 0.6, 0.7]), 0)
    assert draft["agents"][0]["labels"] == ["-1", "1", "2", "3", "4", "5"]
    assert (draft["agents"][0]["doses"][:2], draft["start"]) == ([5, 10], 2)
    assert draft["scenarios"][0]["toxicity"][:2] == [0.222, 0.3]
    assert draft["designs"][0]["skeleton"][1:] == SKELETON
    assert draft["designs"][0]["initial_sequence"] == [2, 3, 3]
    kind = levels_format(lambda: Ladder.of(draft["agents"][0]))
    assert (kind.show([2, 3, 3]), kind.read("-1 1 6")) == ("1 2 2", [1, 2, "6"])
    draft = doses.with_fallback(draft, 0)
    assert (draft["agents"][0]["labels"][:2], draft["start"]) == (["-2", "-1"], 3)
    assert engine.advise(engine.parse_study(draft), []).next_label == "1"


@pytest.mark.parametrize("drug", [0, 1])
def test_a_level_below_fits_into_a_grids_orderings_and_paths(drug):
    ordering = [[1, 1], [1, 2], [2, 1], [1, 3], [2, 2], [2, 3]]
    designs = [
        {"method": "pocrm", "orderings": [ordering]},
        {"method": "boin", "path": ordering[:3]},
    ]
    draft = grid_data("pipe", designs=designs, scenarios=[{"toxicity": [[0.1, 0.2, 0.3]] * 2}])
    study = engine.parse_study(doses.with_fallback(draft, drug))
    for design in ("POCRM", "BOIN"):
        assert engine.advise(study, [], design=design).next_label == ["1", "1"]


def with_a_patient_at(draft, dose):
    held = DoseGrid(engine.parse_study(draft).agents).as_recorded(dose) | {"dlt": False}
    return draft | {"trial": {"patients": [*draft.get("trial", {}).get("patients", ()), held]}}


EDITS = st.tuples(
    st.sampled_from(["label", "schedule", "insert", "fallback", "treat", "treat"]),
    st.integers(0, 9),
    st.sampled_from(["", "1", "2a", "2b", "daily", "twice daily"]),
)


@given(
    st.sampled_from([data_of(doses=3), data_of(agents=[NAMED_DOSES])]), st.lists(EDITS, max_size=12)
)
def test_a_patient_keeps_their_dose_through_any_renaming_and_adding(draft, edits):
    """Drafts on the way may be invalid, as they are while someone types."""
    draft, wanted = with_a_patient_at(draft, 2), [2]
    for kind, at, text in edits:
        amounts = draft["agents"][0]["doses"]
        at %= len(amounts)
        if kind in ("label", "schedule"):
            draft = doses.with_cell(draft, 0, at, **{kind: text})
        elif kind == "fallback":
            draft, wanted = doses.with_fallback(draft, 0), [each + 1 for each in wanted]
        elif kind == "insert":
            draft = doses.with_cell(
                doses.with_dose_inserted(draft, 0, at), 0, at, amount=amounts[at]
            )
            wanted = [each + (each >= at) for each in wanted]
        try:
            study = engine.parse_study(draft)
        except engine.InputError:
            continue
        assert [each.level - 1 for each in engine.recorded_patients(study).patients] == wanted
        if kind == "treat":
            draft, wanted = with_a_patient_at(draft, at), [*wanted, at]


def test_a_patient_never_slips_to_the_other_schedule():
    plain = with_a_patient_at(data_of(doses=[100, 200]), 1)
    draft = doses.with_cell(doses.with_dose_added(plain, 0), 0, 2, amount=200, schedule="BID")
    with pytest.raises(engine.InputError, match="holds 200 mg, so it must stay"):
        doses.without_doses(draft, 0, [1])
    with pytest.raises(engine.InputError, match="no longer in the study"):
        engine.recorded_patients(engine.parse_study(doses.with_cell(draft, 0, 1, amount=180)))
