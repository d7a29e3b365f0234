"""The protocol of a study with arms: the whole first, and then each arm as a trial of its own."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from engine.common.tables import Table
from engine.common.wording import capitalised, counted, listed, number, percent, sentences
from engine.designs.catalogue.arm_scenarios import DIFFERENCE
from engine.designs.core.abilities import ModelsAllArms
from engine.report.blocks import (
    Block,
    CaptionedTable,
    Figure,
    Heading,
    Paragraph,
    Subject,
    of_arm,
)
from engine.report.parts import (
    amendments,
    appendix,
    conduct,
    earlier,
    evidence,
    results,
    rules,
    sample_size,
    scenarios,
    software,
)
from engine.report.parts.writing import Writing
from engine.report.schema import most_by_part
from engine.report.trial_tables import table_of
from engine.results.arms import SHARING, Sharing, WholeStudy
from engine.simulation.arms import ArmsSnapshot
from engine.study.arms import gate_in_words, shares_of

ARMS_FIGURE = Figure("The arms and their gates.", Subject.ARMS)
_WARNINGS = (
    "Each arm's advice is worked out afresh from the data of all arms on that day. The team is "
    "alerted if an arm's next or selected dose has at least as much of every drug as a dose that "
    "has proved too toxic in another arm on the same schedule."
)


def _sections(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """Each heading with what stands under it."""
    count = 0
    numbered = [(count := count + isinstance(each, Heading), each) for each in blocks]
    return ([each for _, each in own] for _, own in groupby(numbered, lambda each: each[0]))


class ArmsWriting:
    def __init__(self, snapshot: ArmsSnapshot, position: int) -> None:
        self.snapshot, self.position, self.whole = snapshot, position, WholeStudy(snapshot)
        self.first = Writing(snapshot.arms[0], position)
        self.arms = [self.first, *(Writing(e, position, self.first) for e in snapshot.arms[1:])]
        self.designs = [each.design for each in self.arms]
        chosen = (
            {"protocol_design": self.first.design.name} if len(snapshot.design_names) > 1 else {}
        )
        self.study = snapshot.study.without_records().model_copy(update=chosen)

    def _in_each_arm(self, lead: str, part: Callable[[Writing], Iterable[Block]]) -> list[Block]:
        """A long passage that an earlier arm has word for word is only referred to."""
        blocks, said = list[Block](), list[tuple[str, list[Block]]]()
        for at, (name, writing) in enumerate(zip(self.snapshot.arm_names, self.arms, strict=True)):
            blocks.append(Heading(f"{lead} “{name}”"))
            for own in _sections(part(writing)):
                twin = next((arm for arm, each in said if each == own and len(own) > 2), None)
                said.append((name, own))
                referred = [own[0], Paragraph(f"This is as in the arm “{twin}”.")]
                blocks += of_arm(referred if twin else own, at, name)
        return blocks

    def arms_table(self) -> Table:
        rows = [
            [
                arm.name,
                design.about.title,
                percent(design.plan.target),
                str(sum(most_by_part(design).values())),
                capitalised(gate_in_words(arm)),
            ]
            for arm, design in zip(self.study.arms, self.designs, strict=True)
        ]
        return table_of(("Arm", "Design", "Target DLT rate", "Most patients", "Gate"), rows)

    def introduction(self) -> str:
        names = listed(f"“{each}”" for each in self.snapshot.arm_names)
        return (
            f"This trial of {self.first.drugs} has {len(self.arms)} arms: {names}. Each has its "
            "own doses, and selects a dose of its own."
        )

    def _overview(self) -> Iterator[Block]:
        yield Heading("Dose-finding design")
        yield Paragraph(f"{self.introduction()} In an arm's rules, “the trial” means that arm.")
        yield ARMS_FIGURE
        yield CaptionedTable("Arms", "The arms.", self.arms_table())
        yield Paragraph(_WARNINGS)
        if len(self.snapshot.design_names) > 1:
            compared = f"The design was {rules.compared_with(self.first)}"
            designs = range(len(self.snapshot.design_names))
            draft = sentences(f"{self.whole.scope}:", *map(self.whole.in_words, designs))
            yield from self.first.completed(compared, "design_reason", draft)
        yield from self.first.completed(
            "Each arm starts at the dose that the figure marks.", "starting_dose"
        )
        outcomes = [block for each in self.arms for block in rules.outcomes(each)]
        texts = [each.text for each in outcomes if isinstance(each, Paragraph | Heading)]
        yield from (
            each
            for at, each in enumerate(outcomes)
            if not any(own.startswith(texts[at]) for own in texts[:at])
        )
        if self.study.earlier_trials and any(
            isinstance(each.method, ModelsAllArms) for each in self.designs
        ):
            yield from earlier.of_all_arms(self.first, self.study)

    def _rules(self, writing: Writing) -> Iterator[Block]:
        design = writing.design
        yield Paragraph(f"This arm seeks {rules.aim_of(design)} {rules.design_in_words(writing)}")
        yield from rules.parts(design)
        yield CaptionedTable("Doses", "Dose levels.", rules.dose_table(writing))
        yield from earlier.earlier_trials(writing)
        yield from rules.rules(writing)

    def _conduct(self) -> Iterable[Block]:
        each, *others = (
            list(conduct.conduct(Writing(own, self.position))) for own in self.snapshot.arms
        )
        if all(own == each for own in others):
            return conduct.conduct(self.first)
        return self._in_each_arm("Conduct of the arm", lambda own: list(conduct.conduct(own))[1:])

    def size_in_words(self) -> str:
        sizes = [sum(most_by_part(each).values()) for each in self.designs]
        arms = zip(sizes, self.snapshot.arm_names, strict=True)
        return (
            f"The trial has at most {counted(sum(sizes), 'evaluable patient')}: "
            f"{listed(f'{size} in “{name}”' for size, name in arms)}."
        )

    def section(self) -> Iterator[Block]:
        yield from amendments.amendments(self.snapshot.study, self.first.design)
        yield from self._overview()
        yield from self._in_each_arm("The arm", self._rules)
        yield from self._conduct()
        yield Heading("Sample size")
        yield Paragraph(f"{self.size_in_words()} {sample_size.enrolment(*self.designs)}")
        yield from self.first.completed(
            "Escalation tests no hypothesis, so its size was judged by simulation. "
            f"{self.whole.scope}, {self.whole.in_words(self.position)}",
            "sample_size",
        )
        yield from software.software(self.first)

    def _arrivals(self) -> str:
        stated = [each.share for each in self.study.arms]
        if not any(stated):
            return (
                "The arms shared one stream of patients. Each went to the open arm with an empty "
                "place that had the fewest patients."
            )
        shares = zip(shares_of(stated), self.snapshot.arm_names, strict=True)
        parts = listed(f"{percent(share, 0)} for “{name}”" for share, name in shares)
        return f"Each patient could join only one arm: {parts}."

    def _scenarios(self) -> Iterator[Block]:
        opening = (
            "The true rates are unknown, so the design was tried in "
            f"{counted(len(self.snapshot.scenarios), 'scenario')}."
        )
        if self.study.scenarios:
            yield from self.first.completed(opening, "scenarios")
        else:
            yield Paragraph(
                f"{opening} They were generated from the doses and the target, and not picked for "
                "their results. In most, each drug has one curve for all arms, and drugs act "
                "independently. In two, the arms truly differ: the odds of a DLT in the later "
                f"arms are {number(DIFFERENCE)} times higher, or as many times lower."
            )
        yield from map(Paragraph, dict.fromkeys(map(scenarios.standards, self.arms)))

    def appendix(self, *, stands_alone: bool) -> Iterator[Block]:
        def of_one_arm(writing: Writing) -> Iterator[Block]:
            yield from evidence.summary(writing)
            yield from evidence.cautions(writing)
            yield Heading("The true rates", 2)
            yield Paragraph(scenarios.coverage(writing))
            yield from scenarios.tables(writing)
            yield Figure("True DLT rates in each scenario.", Subject.SCENARIOS)
            yield from results.of_the_design(writing)
            yield from results.of_the_comparators(writing)
            yield from appendix.the_design(writing, stands_alone)
            yield from appendix.comparators(writing)

        yield Heading("Appendix: report of the simulation", starts_page=not stands_alone)
        if stands_alone:
            yield Paragraph(f"{self.introduction()} Its design is {self.first.design.name}.")
            yield ARMS_FIGURE
        yield Heading("The whole study", 2)
        yield Paragraph(f"{self.whole.scope}, {self.whole.in_words(self.position)}")
        yield CaptionedTable("Whole study", *self.whole.table())
        if (sharing := Sharing(self.snapshot)).designs:
            yield Heading(SHARING, 2)
            yield from (Paragraph(" ".join(sharing.in_words(each))) for each in sharing.designs)
            shown = range(min(len(self.snapshot.scenarios), scenarios.MOST_SCENARIOS))
            yield CaptionedTable("Joint model", *sharing.table(shown))
        yield Heading("How the trials were simulated", 2)
        said = dict.fromkeys(text for each in self.arms for text in appendix.methods(each))
        yield from map(Paragraph, (*said, self._arrivals()))
        yield Heading("The scenarios", 2)
        yield from self._scenarios()
        yield from self._in_each_arm("Results in the arm", of_one_arm)
        if stands_alone:
            yield from software.software(self.first)
