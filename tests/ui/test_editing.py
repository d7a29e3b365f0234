import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine import InputError, parse_study
from tests.support import SKELETON, data_of
from ui.editing import doses, pasting, typed
from ui.editing.doses import with_dose_inserted


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 2,5 ", 2.5),
        ("0,250", 0.25),
        ("1.250", 1.25),
        ("1\u00a0250,5", 1250.5),
        ("1,250.5", 1250.5),
        ("1,250,000", 1250000),
        *((text, text) for text in ("1,250", "1.250,5", "nan", "inf", "1_0", "1e999", "1 2", "٣")),
    ],
)
def test_a_number_is_read_or_left_as_text(text, value):
    assert typed.read_number(text) == value


@given(st.text(max_size=12) | st.text("0123456789.,-e %", max_size=8))
def test_what_is_shown_back_reads_as_the_same_value(text):
    for kind in (typed.NUMBER, typed.WHOLE, typed.PERCENT):
        value = kind.read(text)
        if kind is not typed.WHOLE or isinstance(value, int):
            assert kind.read(kind.show(value)) == value


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("1\t2\t4\r\n", [1, 2, 4]),
        ("Dose\t1\t2", [1, 2]),
        ("Dose (mg)\n1\n\n2\n", [1, 2]),
        ("1\t100\n2\t200", [100, 200]),
        ("500 mg\n1 g", [500, "1 g"]),
        ("7", [7, 20, 30, 40, 50]),
    ],
)
def test_doses_are_pasted_as_spreadsheets_copy_them(text, amounts):
    draft = doses.with_doses_pasted(data_of(), 0, 0, pasting.cells_of(text))
    assert draft["agents"][0]["doses"] == amounts


@pytest.mark.parametrize("text", ["", " \n", "5\t100\n10\t200", "1\n" * 60_000], ids=range(4))
def test_a_paste_that_is_not_a_list_of_doses_is_refused(text):
    with pytest.raises(InputError):
        doses.with_doses_pasted(data_of(), 0, 0, pasting.cells_of(text))


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("0.1\t0.5", [0.1, 0.5]),
        ("0.5%\t1%", [0.005, 0.01]),
        ("0.5\t5", [0.005, 0.05]),
        ("0\t1", [0, 0.01]),
    ],
)
def test_rates_are_per_cent_unless_they_are_plainly_fractions(text, rates):
    assert pasting.rates_of(pasting.cells_of(text)).rows == [rates]


@given(st.lists(st.none() | st.integers(0, 4), max_size=12))
def test_a_study_stays_valid_as_doses_come_and_go(steps):
    designs = [
        {"method": "crm", "skeleton": SKELETON, "initial_sequence": [2, 3, 5]},
        {"method": "crm", "skeletons": [SKELETON, SKELETON], "start": 5},
        {"method": "crm", "prior_mtd": 5},
    ]
    draft = data_of(toxicity=SKELETON, designs=designs, start=2)
    for removed in steps:
        count = len(draft["agents"][0]["doses"])
        if removed is None:
            draft = doses.with_dose_added(draft, 0)
        elif count > 2:
            draft = doses.without_doses(draft, 0, [removed % count])
    study = parse_study(draft)
    assert study.designs[0].skeleton == study.scenarios[0].toxicity


def test_a_level_between_3_and_4_is_named_3a():
    draft = {"agents": [{"doses": [10, 20, 40], "labels": ["2", "3", "4"]}], "designs": []}
    assert with_dose_inserted(draft, 0, 2)["agents"][0]["labels"] == ["2", "3", "3a", "4"]
