"""What every part of one document shares: the results, the chosen design and the citations."""

from collections.abc import Iterator

from engine.common.wording import listed
from engine.report.blocks import Block, Heading, Item, Paragraph
from engine.results.summaries import Summary, in_100
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study.blanks import BLANKS


class Writing:
    def __init__(self, snapshot: Snapshot, position: int, beside: "Writing | None" = None) -> None:
        """`beside` is that of another arm, in the same document."""
        self.snapshot, self.position, self.design = snapshot, position, snapshot.designs[position]
        self.whole = WholeTrial(snapshot)
        self.title = snapshot.study.title.strip() or "Protocol section"
        self.study = snapshot.study.without_records().model_copy(
            update={"protocol_design": self.design.name} if len(snapshot.designs) > 1 else {}
        )
        self.group = self.whole.group_of(position)
        self.blanks: dict[str, str] = beside.blanks if beside else {}
        self._cited: dict[str, int] = beside._cited if beside else {}

    @property
    def drugs(self) -> str:
        """A name such as "Dose level" stands for the doses, and is no drug."""
        within = self.study.within
        names = [each.name.strip() for each in (within.drugs if within else self.study.agents)]
        if all(name and not name.lower().endswith(("level", "study drug")) for name in names):
            return listed(names)
        return "the study drug" if len(names) == 1 else "two drugs in combination"

    @property
    def telling_scenario(self) -> int:
        """The middle one of those that have a dose to find."""
        among = self.whole.both_stages.averaged
        return among[(min(len(among), self.snapshot.grid.size) - 1) // 2]

    def accuracy_in_words(self, summary: Summary) -> str:
        """Follows "it". The section never says "right dose", which only the appendix defines."""
        action = self.group.action("the dose that it seeks")
        return f"{action} {self.group.out_of_100(str(in_100(summary.right)))}"

    def completed(self, text: str, key: str, draft: str = "") -> Iterator[Paragraph]:
        """A paragraph that goes on with what the user has typed, a draft, or else a blank."""
        if key in self.blanks:
            # The user's text stands once, however many arms there are.
            yield from [Paragraph(text)] * bool(text)
            return
        self.blanks[key] = draft
        typed = [each.strip() for each in self.study.protocol_text.get(key, "").splitlines()]
        first, *rest = [*filter(None, typed)] or [draft]
        yield Paragraph(f"{text} {first}".strip(), "" if first else BLANKS[key].prompt)
        yield from map(Paragraph, rest)

    def cite(self, *works: str) -> str:
        """A citation of some works, numbered in order of first mention, to follow a word."""
        numbers = sorted(self._cited.setdefault(each, len(self._cited) + 1) for each in works)
        return f" [{', '.join(map(str, numbers))}]" if numbers else ""

    def references(self) -> Iterator[Block]:
        yield Heading("References")
        yield from (Item(work, number) for work, number in self._cited.items())
