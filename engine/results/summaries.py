"""What one trial of each design is like: how it ends, whom it treats and how long it takes.

The window's cards, the command, the documents and the slides all show these figures.
"""

from dataclasses import dataclass
from itertools import starmap

from engine.common.tables import Cell, Table
from engine.common.wording import DAYS_A_MONTH, counted, percent
from engine.results.course import CourseResults
from engine.results.figures import IN_INTERVAL, OF_ESCALATION
from engine.results.whole_trial import Group, WholeTrial

RANGE_NOTE = "A range holds eight trials in ten."
Range = tuple[float, float]


def in_100(share: float) -> int:
    return round(100 * share)


def whole_range(ends: Range) -> str:
    """
    >>> whole_range((8.6, 24.2)), whole_range((29.6, 30.0))
    ('9 to 24', '30')
    """
    return " to ".join(dict.fromkeys(f"{each:.0f}" for each in ends))


@dataclass(frozen=True)
class Summary:
    """Means over some scenarios, with equal weight on each."""

    design: int
    name: str
    right: float
    too_low: float
    too_high: float
    patients: float
    overdosed: float
    """The patients who get too high a dose."""
    dlts: float
    months: float | None
    patients_range: Range | None
    months_range: Range | None

    @property
    def none(self) -> float:
        """The share that wrongly select no dose."""
        return max(1 - self.right - self.too_low - self.too_high, 0)


def summary_of(group: Group, design: int, scenarios: list[int] | None = None) -> Summary | None:
    """Over the group's own scenarios, unless given others. `None` until each has some trials."""
    snapshot, by = group.comparison.snapshot, group.by
    among = group.comparison.averaged if scenarios is None else scenarios
    keys = by.accuracy, by.too_low, by.too_high, by.patients, by.overdosed, by.dlts
    means = [each.value for key in keys if (each := snapshot.average(design, key, among))]
    if len(means) < len(keys):
        return None
    right, too_low, too_high, patients, overdosed, dlts = means
    length, days = (
        snapshot.average(design, by.length, among),
        snapshot.range(design, by.length_range, among),
    )
    return Summary(
        design,
        snapshot.design_names[design],
        right,
        too_low,
        too_high,
        patients,
        overdosed,
        dlts,
        length.value / DAYS_A_MONTH if length else None,
        snapshot.range(design, by.patients_range, among),
        days and (days[0] / DAYS_A_MONTH, days[1] / DAYS_A_MONTH),
    )


@dataclass(frozen=True)
class Remark:
    text: str
    is_warning: bool = False


def remarks_on(whole: WholeTrial, design: int) -> list[Remark]:
    """How a design fares by its own range, and when the drug should be given up."""
    snapshot, group, found = whole.snapshot, whole.group_of(design), []
    share = snapshot.average(design, IN_INTERVAL.key, whole.escalation.averaged)
    if share and (interval := snapshot.designs[design].text.sought_interval):
        low, high = map(percent, interval)
        found.append(Remark(f"{in_100(share.value)}% select within its range, {low} to {high}"))
    hopeless = group.comparison.too_toxic if group.comparison.has_mtd else []
    toxic = [each for each in hopeless if each in whole.too_toxic]
    ending = "picks a dose" if group.by is OF_ESCALATION else "says go"
    if toxic and (summary := summary_of(group, design, toxic)):
        stops = summary.right >= 0.5
        size = counted(round(summary.patients), "patient")
        outcome = f"stops after {size}" if stops else f"usually {ending}"
        found.append(Remark(f"If all are too toxic, it {outcome}", not stops))
    inactive = [each for each in hopeless if each not in toxic]
    if inactive and (summary := summary_of(group, design, inactive)):
        wrong = in_100(1 - summary.right)
        text = f"If no safe dose works, it {ending} in {wrong}% of trials"
        found.append(Remark(text, summary.right < 0.5))
    return [*found, *starmap(Remark, CourseResults(whole).remarks(design))]


def summaries_table(whole: WholeTrial) -> Table:
    groups = whole.groups
    headings = [
        "Design",
        *["Seeks"] * (len(groups) > 1),
        "Right dose",
        "Not the best" if any(each.weighs_response for each in groups) else "Too low",
        "Too high",
        "No dose",
        "Mean patients",
        "Given too high a dose",
        "Patients in one trial",
        "Months in one trial",
    ]
    rows = []
    for design, name in enumerate(whole.snapshot.design_names):
        group = whole.group_of(design)
        if (each := summary_of(group, design)) is None:
            continue
        shares = each.right, each.too_low, each.too_high, each.none
        rows.append(
            [
                Cell(name, design=design),
                *[Cell(group.goal.tag)] * (len(groups) > 1),
                *(Cell(f"{in_100(share)}%", value=share) for share in shares),
                Cell(f"{each.patients:.0f}", value=each.patients),
                Cell(f"{each.overdosed:.1f}", value=each.overdosed),
                *(
                    Cell(whole_range(ends) if ends else "–")
                    for ends in (each.patients_range, each.months_range)
                ),
            ]
        )
    return Table(list(map(Cell, headings)), rows)
