"""Every number in a verdict is read back from its words, and looked up in a table."""

import re

import numpy as np
import pytest

import engine
from engine.results.figures import BY_KEY
from engine.results.robustness import random_curves_table, with_random_curves
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.runner import Run
from tests.support import SECOND_STAGES, data_of, grid_data

ONE_DRUG = ["three_plus_three", "boin", "i3plus3", "crm", "keyboard", "rolling_six", "tite_boin"]
TWO_DRUGS = ["boin_combination", "pocrm", "pipe", "cdp"]
NAME = "D[A-Z]"

# The last of these phrases before a figure says what it is a figure of.
OF_ESCALATION = {
    "selects? the": "correct_selection",
    "Accuracy": "correct_selection",
    "excessive dose|and gives": "treated_at_excess",
    "many months|Months that": "duration",
    "how many patients a trial": "total_patients",
    "No dose is selected|Selecting no dose|that select none": "no_selection",
}
OF_BOTH_STAGES = {
    "ends? on|rightly end": "best_selection",
    "Accuracy": "best_selection",
    "excessive dose|and gives": "whole_treated_at_excess",
    "many months|patients and": "whole_duration",
    "how many patients a trial|[Aa] trial takes(?= \\d)": "whole_patients",
    "A go when|Trials with a go": "go",
}


def random_study(seed):
    random = np.random.default_rng(seed)
    has_two, is_staged = seed % 6 == 4, seed % 6 == 5
    methods = random.choice(
        TWO_DRUGS if has_two else ONE_DRUG, random.integers(1, 4 if has_two or is_staged else 7)
    )
    designs = [{"method": str(each), "name": f"D{chr(65 + at)}"} for at, each in enumerate(methods)]
    for design in designs:
        design |= {"target": 0.35} if random.random() < 0.15 else {}
        design |= {"max_patients": 9} if random.random() < 0.15 else {}
        design |= {"second_stage": SECOND_STAGES["randomised"]} if is_staged else {}
    if seed % 6 == 3:
        designs.append({"method": "boin12", "name": "DZ"})
    shape = (2, 3) if has_two else (int(random.integers(3, 6)),)
    scenarios = [
        {
            "name": f"Case {chr(65 + at)}",
            "toxicity": np.sort(random.uniform(low, 0.75, np.prod(shape)))
            .round(2)
            .reshape(shape)
            .tolist(),
            "efficacy": random.uniform(0.1, 0.8, shape).round(2).tolist(),
        }
        for at, low in enumerate(random.choice([0, 0, 0.2, 0.5], random.integers(1, 4)))
    ]
    data = grid_data("pocrm") if has_two else data_of(doses=shape[0])
    trials = 40 if is_staged else 100 if seed % 2 else 1500
    changes = {"designs": designs, "scenarios": scenarios, "max_patients": 18}
    return engine.parse_study(data | changes | {"simulation": {"trials": trials, "seed": seed}})


def looked_up(table, row, heading):
    column = next(
        at
        for at, each in enumerate(table.headings)
        if re.fullmatch(f"{heading}( \\(.*)?", each.text)
    )
    return next(each for each in table.rows if each[0].text == row)[column]


def shown(whole, sentence, design, key):
    """What the tables have, for a sentence's figure."""
    comparison = whole.both_stages
    measure = comparison.worded(BY_KEY[key])
    if "random curves:" in sentence:
        return looked_up(random_curves_table(whole.escalation)[1], design, measure.heading).text
    if scenario := re.search("“(.*)”", sentence):
        return looked_up(comparison.by_scenario(BY_KEY[key]), scenario[1], design).text
    if sentence.startswith("No dose is selected when"):
        table, names = comparison.by_scenario(BY_KEY[key]), whole.snapshot.scenarios
        mean = np.mean(
            [looked_up(table, names[each], design).value for each in comparison.too_toxic]
        )
        return f"{mean:.1%}"
    heading = "Go when no dose is good" if sentence.startswith("A go when") else measure.heading
    return looked_up(
        whole.overview() if whole.staged else comparison.overview(), design, heading
    ).text


def figures_in(whole, sentence):
    """Each figure with its design and its measure."""
    phrases = OF_BOTH_STAGES if whole.staged else OF_ESCALATION
    subject = [*re.findall(NAME, sentence), *whole.snapshot.designs][0]
    for figure in re.finditer(rf"(\d+\.\d%?)(?: with ({NAME}))?", sentence):
        before = sentence[: figure.start() + 1]
        _, key = max(
            (each.end(), key)
            for words, key in phrases.items()
            for each in re.finditer(words, before)
        )
        yield figure[1], figure[2] or subject, key


@pytest.mark.parametrize("seed", range(36))
def test_each_number_in_a_verdict_is_that_of_its_table(seed):
    snapshot = Run(random_study(seed)).finish()
    if seed % 2:
        snapshot = with_random_curves(snapshot, lambda each: Run(each).finish())
    whole = WholeTrial(snapshot)
    verdict, checked = verdict_of(whole), 0
    for sentence in verdict.sentences:
        if sentence.startswith("The second stage"):
            in_table = {cell.text.lstrip("+−") for row in whole.bought_table().rows for cell in row}
            assert set(re.findall(r"\d+\.\d", sentence)) <= in_table
            continue
        for figure, design, key in figures_in(whole, sentence):
            assert figure == shown(whole, sentence, design, key), sentence
            checked += 1
        for goal in whole.both_stages.goals if whole.both_stages.has_mtd else ():
            named, own = (
                set(re.findall(NAME, sentence)),
                {snapshot.designs[each] for each in goal.designs},
            )
            assert named <= own or not named & own, sentence
    for headline in verdict.headlines:
        assert "excessive dose" in headline
        assert not re.search(r"\d", re.sub(r"\d+\.\d%?|\d+% target|\d designs", "", headline))
    assert checked >= 2


def test_a_design_that_seldom_stops_when_every_dose_is_too_toxic_is_pointed_out():
    designs = [{"method": "boin"}, {"method": "boin", "name": "Bold", "eliminate_above": None}]
    scenarios = [
        {"name": "Usual", "toxicity": [0.05, 0.12, 0.25, 0.4, 0.55]},
        {"name": "Toxic", "toxicity": [0.5, 0.6, 0.7, 0.8, 0.9]},
    ]
    data = data_of(designs=designs, scenarios=scenarios, simulation={"trials": 200})
    details = verdict_of(WholeTrial(Run(engine.parse_study(data)).finish())).details
    assert [each for each in details if each.startswith("Take care")] == [
        "Take care: when all are too toxic, most trials of Bold still select a dose."
    ]
