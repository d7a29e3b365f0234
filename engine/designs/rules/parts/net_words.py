"""The safety net in words."""

from engine.common.wording import counted, percent, short_of_certain
from engine.designs.core.elimination import FEWEST_TO_CLOSE, chance_above
from engine.designs.core.phrases import outcomes_at
from engine.designs.core.safety_checks import TOXIC_CUTOFF, SafetyChecks
from engine.designs.core.trials import Trials
from engine.study.doses import DoseGrid

IN_SECOND_STAGE = (
    "The safety net also watches this stage at every enrolment, on the patients of both stages. "
    "Nobody is given a dose while it is closed, and a dose that is closed at a look is dropped. "
    "If one of the stage's doses would be unproven, the stage opens on lower doses."
)


def chance_of_excess(checks: SafetyChecks, trial: Trials, group: int) -> str:
    """The chance that a group's DLT rate is above the target."""
    patients, dlts = (each[0, group] for each in trial.known_counts())
    return short_of_certain(chance_above(checks.target, patients, dlts))


def in_another_arm(checks: SafetyChecks, grid: DoseGrid, trial: Trials, dose: int) -> str:
    """A sentence on the DLTs of another arm that speak against a dose."""
    arm, others = checks.arm, trial.others
    assert arm is not None
    assert others is not None
    column = int((checks.toxic_elsewhere(others)[0] & arm.warned[:, dose]).argmax())
    return (
        f"In the arm “{arm.name_of(column)}”, {others.dlts[0, column]} of "
        f"{counted(others.patients[0, column], 'patient')} had a DLT at {arm.label(column)}, and "
        f"{grid.in_a_sentence(dose)} has at least as much of every drug."
    )


def closure(checks: SafetyChecks, grid: DoseGrid, trial: Trials, dose: int) -> str:
    """A sentence on why a dose is closed, for a batch of one."""
    if not checks.closed(trial)[0, dose]:
        return f"{in_another_arm(checks, grid, trial, dose)} So the safety net closes it."
    group = checks.first_at_or_below(checks.toxic(trial), dose)
    patients, dlts = (each[0, group] for each in trial.known_counts())
    name, chance = grid.group_in_a_sentence(group), chance_of_excess(checks, trial, group)
    is_alone = group >= grid.size
    doses = (
        f"every combination with at least as much as {name}"
        if is_alone
        else f"{name} and all above it"
    )
    return (
        f"The safety net closes {doses}: with {counted(dlts, 'DLT')} in {patients}, the chance "
        f"that its rate is above the target is {chance}."
    )


def reason(checks: SafetyChecks, grid: DoseGrid, trial: Trials, wanted: int) -> str:
    """A sentence on why a dose is forbidden, or else why the lowest closed one is closed."""
    if wanted < 0:
        return closure(checks, grid, trial, int(checks.closed_in_any_arm(trial)[0].argmax()))
    failed = {code: each[0, wanted] for code, each in checks.by_code(trial).items()}
    if failed["toxic_dose"] or failed.get("other_arm"):
        return closure(checks, grid, trial, wanted)
    if failed["up_after_dlts"]:
        cause = outcomes_at(grid, trial, checks.first_below(checks.looks_toxic(trial), wanted))
    elif failed["skips"]:
        cause = "no dose just below it has been tried"
    else:
        cause = (
            f"nobody at {grid.in_a_sentence(trial.current[0])} has been watched for half of the "
            "DLT window"
        )
    name = grid.in_a_sentence(wanted)
    move = f"a rise to {name}" if checks.rises(trial)[0, wanted] else f"{name}, which is untried"
    return f"The safety net forbids {move}, because {cause}."


def no_early_end(grid: DoseGrid, trial: Trials, dose: int) -> str:
    return (
        f"But {outcomes_at(grid, trial, dose)}, so the safety net does not let the trial end "
        "early there."
    )


def rules(checks: SafetyChecks, grid: DoseGrid, chooses: bool, may_settle: bool) -> list[str]:
    """`chooses`: the design picks among the doses that are left. `may_settle`: it can end early."""
    pauses = " (or pauses, if pending outcomes could open one again)"
    closing = (
        f"A safety net stands above these rules. It closes a dose with {FEWEST_TO_CLOSE} or "
        "more patients, and all above it, while the chance that its DLT rate exceeds "
        f"{percent(checks.target)} is over {percent(TOXIC_CUTOFF)}, under a uniform prior. "
        f"If none is left, the trial stops{pauses if checks.uses_pending else ''}. A selected "
        "dose is lowered until it is open and some patient has had at least as much."
    )
    if checks.arm and checks.arm.warned.any():
        closing += (
            " A dose is also closed while it has at least as much of every drug as a dose of "
            "another arm, on the same schedule, that meets this test."
        )
    limit = percent(checks.high_rate, 2)
    two_dlts = ", or has 2 DLTs in 2" if checks.high_rate <= 2 / FEWEST_TO_CLOSE else ""
    sentences = [
        f"For the safety net, a dose looks toxic if its observed DLT rate is {limit} or more, and "
        f"it is the current dose or has {FEWEST_TO_CLOSE} or more patients{two_dlts}.",
        "An untried dose is unproven, unless it is at or below the starting dose, or below one "
        f"with {FEWEST_TO_CLOSE} or more outcomes and a rate under {limit}.",
        "Neither a rise nor an unproven dose may be above a dose that looks toxic.",
        "An unproven dose is given only if one just below it has been tried.",
    ]
    if checks.uses_pending:
        sentences.append(
            "The dose may not rise while nobody at the current dose has been watched for "
            f"{counted(checks.window / 2, 'day')}. Pending patients make a dose's outcomes up to "
            f"{FEWEST_TO_CLOSE}, as free of DLT, in judging whether it is closed or looks toxic."
        )
    if may_settle:
        sentences.append("The trial does not end early by settling on a dose that looks toxic.")
    if chooses:
        rise = (
            "that raises a drug" if len(grid.shape) == 2 else "but to a dose that is surely lower"
        )
        sentences.append(
            f"The design chooses among the {grid.noun}s that are left. Any move {rise} counts as "
            "a rise."
        )
    else:
        sentences.append(
            "In place of a closed or forbidden dose, the highest allowed one below it is given."
        )
    return [closing, " ".join(sentences)]
