"""Every claim in a verdict is read back from its words, and held against the printed results."""

import re
from collections import Counter

import numpy as np
import pytest

import engine
from engine.results.equal_size import with_equal_sizes
from engine.results.robustness import with_random_curves
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.runner import Run
from tests.support import SECOND_STAGES, data_of, grid_data, partly_slow

ONE_DRUG = ["three_plus_three", "boin", "i3plus3", "crm", "keyboard", "rolling_six", "tite_boin"]
TWO_DRUGS = ["boin_combination", "pocrm", "cdp"]
NAME, NAMES = "D[A-Z]", r"D[A-Z](?:(?:, | and | or )D[A-Z])*"
STUDIES, AT_ONCE = 300, 30
LEVEL, LARGER, PEOPLE = 0.03, 1.15, 0.3


def run(study):
    return Run(study).finish()


def random_study(seed):
    random = np.random.default_rng(seed)
    has_two, is_staged = seed % 10 == 4, seed % 10 == 5
    methods = random.choice(
        TWO_DRUGS if has_two else ONE_DRUG, random.integers(1, 4 if has_two or is_staged else 6)
    )
    designs = [{"method": str(each), "name": f"D{chr(65 + at)}"} for at, each in enumerate(methods)]
    stage = SECOND_STAGES["expansion" if seed % 20 == 5 else "randomised"]
    for design in designs:
        design |= {"target": 0.35} if random.random() < 0.1 else {}
        design |= {"max_patients": 9} if random.random() < 0.15 else {}
        design |= {"second_stage": stage} if is_staged and random.random() < 0.8 else {}
    if seed % 10 == 3:
        designs.append({"method": "boin12", "name": "DZ"})
    if seed % 30 == 6:
        designs = [designs[0] | {"name": f"D{each}"} for each in "ABCDEF"]
    shape = (2, 3) if has_two else (int(random.integers(3, 6)),)
    scenarios = [
        {
            "name": f"Case {chr(65 + at)}",
            "toxicity": np.sort(random.uniform(low, 0.6 + low / 2, np.prod(shape)))
            .round(2)
            .reshape(shape)
            .tolist(),
            "efficacy": random.uniform(0.1, 0.8, shape).round(2).tolist(),
        }
        for at, low in enumerate(random.choice([0, 0, 0, 0.1, 0.5], random.integers(1, 4)))
    ]
    data = grid_data("pocrm") if has_two else data_of(doses=shape[0])
    trials = 30 if is_staged else 60 if seed % 2 else 400
    changes = {"designs": designs, "scenarios": scenarios, "max_patients": 18}
    return engine.parse_study(data | changes | {"simulation": {"trials": trials, "seed": seed}})


class Figures:
    """One design's, from its printed results alone."""

    def __init__(self, snapshot, design, scenarios):
        self.design, built = design, snapshot.designs[design]
        printed = [snapshot.result(design, each).to_json() for each in scenarios]
        whole = "whole_" * bool(built.second_stage)
        self.key = "sought_selection" if whole else "correct_selection"
        size = "whole_patients" if whole else "total_patients"
        self.right = np.mean([each[self.key] for each in printed])
        self.error = np.linalg.norm([each["errors"][self.key] for each in printed]) / len(printed)
        self.patients = np.mean([each[size] for each in printed])
        self.months = np.mean([each[f"{whole}duration"] for each in printed]) / 30.4375
        self.harm = np.mean([each[f"{whole}treated_above_mtd"] * each[size] for each in printed])


class Reader:
    """Each method checks one kind of sentence, which its pattern matches whole."""

    def __init__(self, snapshot):
        self.snapshot, self.whole = snapshot, WholeTrial(snapshot)
        self.of = {
            name: Figures(snapshot, at, self.whole.group_of(at).comparison.averaged)
            for at, name in enumerate(snapshot.design_names)
        }
        self.pair = None

    def peers(self, name):
        designs = self.whole.group_of(self.of[name].design).goal.designs
        return [each for each in self.of.values() if each.design in designs]

    def read(self, sentence):
        share = r"(?P<shares>[\d, andto]+) of 100 trials"
        rest = rf"(?P<rest>(?:(?:,|, and| and) {NAME} in \d+)*)"
        name, names, harm = rf"(?P<name>{NAME})", rf"(?P<names>{NAMES})", r"(?P<harm>[\d.]+)"
        patterns = {
            self.each_alone: rf"{name} finds the dose that it seeks in {share}{rest}",
            self.answer: rf"(?P<names>{NAMES}|\d designs) [a-z].*?"
            rf"(?P<level> about equally often,)? in {share}{rest}",
            self.price: rf"Against (?P<other>{NAME}), {name} takes (?P<costs>.*), and gives "
            r"(?P<harm>.*) patients too high a dose",
            self.cost: rf"{name} takes (?P<patients>\d+) patients? and (?P<months>\d+) months?, "
            rf"and gives {harm} patients too high a dose",
            self.harms: r"Patients given too high a dose: (?P<figures>.*)",
            self.fewest: rf"{name} gives the fewest too high a dose: {harm}",
            self.equal_size: r"With equal numbers of patients,? (?P<left>.*)",
            self.unequal: "The lead may come from size alone, as they cannot be run at equal size",
            self.luck: rf"With so few simulated trials, the lead over {names} may be luck",
            self.elsewhere: rf"On random curves {name} has no clear lead over {names}",
            self.alike: "They differ little in size, in length or in patients given too high a "
            "dose, so choose the one that is easier to run",
            self.unranked: "Designs that seek different doses are not ranked",
            self.hopeless: "No dose is right",
        }
        for check, pattern in patterns.items():
            if found := re.fullmatch(pattern, sentence):
                check(**found.groupdict())
                return check.__name__
        raise AssertionError(f"Nothing checks this claim: {sentence}")

    def _named(self, text):
        found = re.findall(rf"({NAME}) in (\d+)", text)
        assert all(int(share) == round(100 * self.of[name].right) for name, share in found)
        return [self.of[name] for name, _ in found]

    def each_alone(self, name, shares, rest):
        for each in self._named(f"{name} in {shares}{rest}"):
            assert len(self.peers(self.snapshot.design_names[each.design])) == 1

    def answer(self, names, level, shares, rest):
        named = re.findall(NAME, names)
        group = self.peers(named[0]) if named else max(map(self.peers, self.of), key=len)
        best = max(each.right for each in group)
        top = [each for each in group if best - each.right < LEVEL - 1e-9]
        figures, stated = (
            {round(100 * each.right) for each in top},
            set(map(int, re.findall(r"\d+", shares))),
        )
        assert bool(level) == (len(top) > 1)
        if named:
            assert ({self.of[each] for each in named}, stated) == (set(top), figures)
            assert self.of[named[0]].right == best
        else:
            assert (int(names[0]), stated) == (len(top), {min(figures), max(figures)})
        assert all(each in group and each not in top for each in self._named(rest))

    def price(self, name, other, costs, harm):
        own, rival = self.pair = self.of[name], self.of[other]
        assert rival in self.peers(name)
        assert own.right == max(each.right for each in self.peers(name))
        for key in ("patients", "months"):
            gap = getattr(own, key) - getattr(rival, key)
            if found := re.search(rf"(\d+) (more|fewer) {key[:-1]}", costs):
                assert (gap > 0) == (found[2] == "more")
                assert abs(abs(gap) - int(found[1])) <= 1
            else:
                assert re.search(rf"about as many (patients and )?{key}", costs)
                assert abs(gap) <= 1
        if harm == "about as many":
            assert abs(own.harm - rival.harm) < PEOPLE
        else:
            count, way = harm.split()
            signed = float(count) * {"more": 1, "fewer": -1}[way]
            assert own.harm - rival.harm == pytest.approx(signed, abs=0.1001)
            assert abs(own.harm - rival.harm) >= PEOPLE - 1e-9
        # A much smaller trial is the price that must not be hidden.
        smallest = min(each.patients for each in self.peers(name))
        assert own.patients <= LARGER * smallest or rival.patients == smallest

    def cost(self, name, patients, months, harm):
        own = self.of[name]
        assert [own.patients, own.months] == pytest.approx([int(patients), int(months)], abs=0.501)
        assert own.harm == pytest.approx(float(harm), abs=0.0501)

    def harms(self, figures):
        found = re.findall(rf"([\d.]+) of (\d+) with ({NAME})", figures)
        assert len(found) > 1
        for harm, patients, name in found:
            assert self.of[name].harm == pytest.approx(float(harm), abs=0.0501)
            assert self.of[name].patients == pytest.approx(int(patients), abs=0.501)

    def fewest(self, name, harm):
        assert self.of[name].harm == pytest.approx(min(each.harm for each in self.peers(name)))
        assert self.of[name].harm == pytest.approx(float(harm), abs=0.0501)

    def _equal(self):
        own, rival = self.pair
        assert own.patients > LARGER * rival.patients
        assert own.right - rival.right >= LEVEL - 1e-9
        return [
            each for each in self.snapshot.equal_sizes if each.designs == (own.design, rival.design)
        ]

    def equal_size(self, left):
        (found,) = self._equal()
        own, rival = (self.snapshot.design_names[each] for each in found.designs)
        gap = found.accuracy[0].value - found.accuracy[1].value
        assert max(found.patients) <= LARGER * min(found.patients)
        if lead := re.fullmatch(rf"{own} still leads by (\d+) in 100", left):
            assert gap >= LEVEL - 1e-9
            assert abs(100 * gap - int(lead[1])) <= 1
        else:
            state = (
                "they are about level"
                if abs(gap) < LEVEL - 1e-9
                else f"{rival} is ahead" * (gap < 0)
            )
            assert left == f"{state}, so the lead comes from size alone"

    def unequal(self):
        assert not self._equal()

    def luck(self, names):
        for each in map(self.of.get, re.findall(NAME, names)):
            assert self.pair[0].right - each.right <= 2 * np.hypot(self.pair[0].error, each.error)

    def elsewhere(self, name, names):
        own = self.of[name]
        for each in map(self.of.get, re.findall(NAME, names)):
            values = self.snapshot.random_curves.values[own.key]
            gaps = values[own.design] - values[each.design]
            gaps = gaps[~np.isnan(gaps)]
            assert gaps.mean() <= max(LEVEL, 2 * gaps.std(ddof=1) / np.sqrt(len(gaps)))

    def alike(self):
        def is_alike(group):
            best = max(group, key=lambda each: each.right)
            return len(group) > 1 and all(
                best.right - each.right < LEVEL
                and abs(best.harm - each.harm) < PEOPLE
                and 1 / LARGER <= best.patients / each.patients <= LARGER
                and 1 / LARGER <= best.months / each.months <= LARGER
                for each in group
            )

        assert any(map(is_alike, map(self.peers, self.of)))

    def unranked(self):
        assert len(self.peers(self.snapshot.design_names[0])) < len(self.of)

    def hopeless(self):
        for at, design in enumerate(self.snapshot.designs):
            for scenario in range(len(self.snapshot.scenarios)):
                judged = (
                    self.snapshot.sought_doses
                    if design.second_stage
                    else self.snapshot.correct_doses
                )
                assert judged(scenario, at).none_is_correct


def check_details(snapshot, details):
    """Each share in them is that of its design, in the scenarios that the sentence names."""
    whole = WholeTrial(snapshot)
    openings = {
        "No dose is selected when": ("no_selection", whole.escalation.too_toxic),
        "A go when": ("go", whole.hopeless),
        "Selecting no dose": ("no_selection", None),
        "A good drug is": ("go", None),
    }
    for sentence in details:
        for key, among in (each for words, each in openings.items() if sentence.startswith(words)):
            among = among or [snapshot.scenarios.index(re.search("“(.*)”", sentence)[1])]
            for share, name in re.findall(rf"([\d.]+)%(?: with ({NAME}))?", sentence):
                design = snapshot.design_names.index(name) if name else 0
                mean = np.mean([snapshot.result(design, at).to_json()[key] for at in among])
                assert 100 * mean == pytest.approx(float(share), abs=0.0501), sentence


def claims_in(seed):
    snapshot = with_equal_sizes(run(random_study(seed)), run)
    if seed % 10 == 2:
        snapshot = with_random_curves(snapshot, run)
    verdict, reader = verdict_of(WholeTrial(snapshot)), Reader(snapshot)
    check_details(snapshot, verdict.details)
    assert "too high a dose" in verdict.price
    assert not re.search("±|excessive", verdict.answer + verdict.price)
    for sentence in re.split(r"\. (?=[A-Z\d])", " ".join(verdict.headlines).removesuffix(".")):
        try:
            yield reader.read(sentence)
        except AssertionError as error:
            raise AssertionError(f"Seed {seed}: {sentence}") from error


@pytest.mark.parametrize("first", partly_slow(range(0, STUDIES, AT_ONCE), lambda first: first == 0))
def test_each_claim_in_a_verdict_is_true_of_the_results(first):
    kinds = Counter(each for seed in range(first, first + AT_ONCE) for each in claims_in(seed))
    assert kinds["answer"] > AT_ONCE / 2
    assert min(kinds["price"], kinds["cost"], kinds["equal_size"]) > 0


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
