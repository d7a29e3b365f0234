"""The protocol section and its appendix. The rules are the design's own words."""

from enum import Enum

from engine.common.problems import refusal
from engine.common.wording import listed, quoted
from engine.designs.design import Design
from engine.report.blocks import Block, Report
from engine.report.parts import amendments, appendix, conduct, rules, sample_size, software
from engine.report.parts.arms import ArmsWriting
from engine.report.parts.writing import Writing
from engine.simulation.arms import ArmsSnapshot
from engine.simulation.snapshot import Snapshot
from engine.study.choice import chosen_design
from engine.study.model import Study


class Part(Enum):
    BOTH = "both"
    SECTION = "section"
    APPENDIX = "appendix"


def protocol_design(study: Study, designs: list[Design], name: str | None = None) -> int:
    """The named design, or the study's choice, or else its first that aims at the target."""
    names = [each.name for each in designs]
    if name is not None and name not in names:
        raise refusal(
            f"The study has no design named {quoted(name)}. Choose "
            f"{listed(map(quoted, names), 'or')}."
        )
    if name := name or chosen_design(study, names):
        return names.index(name)
    return next((at for at, each in enumerate(designs) if "target" not in each.needs.ignores), 0)


def _of_arms(writing: ArmsWriting, part: Part) -> Report:
    blocks = [] if part is Part.APPENDIX else list(writing.section())
    if part is not Part.SECTION:
        blocks += writing.appendix(stands_alone=part is Part.APPENDIX)
    first = writing.first
    blocks += first.references()
    return Report(first.title, writing.position, blocks, writing.study, first.blanks)


def protocol(snapshot: Snapshot | ArmsSnapshot, design: int, part: Part = Part.BOTH) -> Report:
    if isinstance(snapshot, ArmsSnapshot):
        return _of_arms(ArmsWriting(snapshot, design), part)
    writing = Writing(snapshot, design)
    blocks: list[Block] = []
    if part is not Part.APPENDIX:
        blocks += [
            *amendments.amendments(snapshot.study, writing.design),
            *rules.design(writing),
            *rules.rules(writing),
            *conduct.conduct(writing),
            *sample_size.sample_size(writing),
            *software.software(writing),
        ]
    if part is not Part.SECTION:
        blocks += appendix.appendix(writing, stands_alone=part is Part.APPENDIX)
    blocks += writing.references()
    return Report(writing.title, design, blocks, writing.study, writing.blanks)
