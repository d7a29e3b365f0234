"""Edits to patients' characteristics. Subgroups and closures that name them are kept in step."""

from collections.abc import Callable
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import quoted
from engine.study import limits
from engine.study.draft import ABSENT, Draft, is_number, unused_name, value_at, with_value

When = dict[str, list[str]]


def _with_conditions(draft: Draft, change: Callable[[When], When | None]) -> Draft:
    """Change every `when`. One that comes back `None` can match nobody, and goes."""
    for at, scenario in enumerate(draft.get("scenarios", ())):
        changed = [each | {"when": change(each["when"])} for each in scenario.get("subgroups", ())]
        kept = [each for each in changed if each["when"] is not None]
        draft = with_value(draft, ("scenarios", at, "subgroups"), kept or ABSENT)
    for at, design in enumerate(draft["designs"]):
        closures = list(filter(None, map(change, design.get("closed_subgroups") or ())))
        draft = with_value(draft, ("designs", at, "closed_subgroups"), closures or ABSENT)
    return draft


def _with_traits(draft: Draft, change: Callable[[str, str], tuple[str, str]]) -> Draft:
    """Rename what the trial's own patients are recorded as having."""
    for at, patient in enumerate(value_at(draft, ("trial", "patients"), ())):
        traits = dict(change(*each) for each in patient.get("covariates", {}).items())
        draft = with_value(draft, ("trial", "patients", at, "covariates"), traits)
    return draft


def with_traits_followed(before: Draft, after: Draft) -> Draft:
    """The trial's patients keep their characteristics when a renaming is undone or redone."""
    old, new = (
        [(each["name"], level) for each in draft.get("covariates", ()) for level in each["levels"]]
        for draft in (before, after)
    )
    if old == new or len(old) != len(new):
        return after
    renamed = {was: now for was, now in zip(old, new, strict=True) if was not in new}
    return _with_traits(after, lambda *had: renamed.get(had, had))


def _check_room(draft: Draft) -> None:
    if (
        sum(len(each["levels"]) - 1 for each in draft.get("covariates", ()))
        >= limits.MAX_INDICATORS
    ):
        raise refusal(f"The limit is {limits.MAX_INDICATORS} levels in all, after each first one.")


def with_covariate_added(draft: Draft) -> Draft:
    _check_room(draft)
    covariates = draft.get("covariates", [])
    name = unused_name(
        f"Characteristic {len(covariates) + 1}", [each["name"] for each in covariates]
    )
    return draft | {
        "covariates": [
            *covariates,
            {"name": name, "levels": ["No", "Yes"], "prevalence": [0.5, 0.5]},
        ]
    }


def without_covariate(draft: Draft, at: int) -> Draft:
    name, rest = draft["covariates"][at]["name"], with_value(draft["covariates"], (at,), ABSENT)
    draft = with_value(draft, ("covariates",), rest or ABSENT)
    return _with_conditions(draft, lambda when: None if name in when else when)


def with_covariate_renamed(draft: Draft, at: int, new: str) -> Draft:
    old = draft["covariates"][at]["name"]
    if new != old and new in [each["name"] for each in draft["covariates"]]:
        raise refusal(f"{quoted(new)} is in use. Give each its own name.")
    draft = with_value(draft, ("covariates", at, "name"), new)
    draft = _with_traits(draft, lambda name, level: (new if name == old else name, level))
    return _with_conditions(
        draft, lambda when: {new if key == old else key: each for key, each in when.items()}
    )


def prevalence_of(covariate: dict[str, Any]) -> list[Any]:
    return covariate.get("prevalence") or [round(1 / len(covariate["levels"]), 4)] * len(
        covariate["levels"]
    )


def _with_levels(
    draft: Draft, at: int, levels: list[str], shares: list[Any], renamed: dict[str, str | None]
) -> Draft:
    covariate = draft["covariates"][at]
    name = covariate["name"]

    def change(when: When) -> When | None:
        kept = [new for old in when.get(name, ()) if (new := renamed.get(old, old)) is not None]
        return when if name not in when else when | {name: kept} if kept else None

    draft = with_value(
        draft, ("covariates", at), covariate | {"levels": levels, "prevalence": shares}
    )
    return _with_conditions(draft, change)


def with_level_renamed(draft: Draft, at: int, level: int, new: str) -> Draft:
    covariate = draft["covariates"][at]
    old, levels = covariate["levels"][level], covariate["levels"]
    if new != old and new in levels:
        raise refusal(f"{quoted(new)} is in use. Give each level its own name.")
    draft = _with_traits(
        draft, lambda name, had: (name, new if (name, had) == (covariate["name"], old) else had)
    )
    return _with_levels(
        draft, at, with_value(levels, (level,), new), prevalence_of(covariate), {old: new}
    )


def with_prevalence(draft: Draft, at: int, level: int, share: Any) -> Draft:
    """The draft with a level's share changed. Of two levels, the other takes the rest."""
    shares = with_value(prevalence_of(draft["covariates"][at]), (level,), share)
    if len(shares) == 2 and is_number(share) and 0 <= share <= 1:
        shares[1 - level] = round(1 - share, 12)
    return with_value(draft, ("covariates", at, "prevalence"), shares)


def with_level_added(draft: Draft, at: int) -> Draft:
    _check_room(draft)
    covariate = draft["covariates"][at]
    name = unused_name(f"Level {len(covariate['levels']) + 1}", covariate["levels"])
    return _with_levels(draft, at, [*covariate["levels"], name], [*prevalence_of(covariate), 0], {})


def without_level(draft: Draft, at: int, level: int) -> Draft:
    """The draft without a level, whose patients go to the first level."""
    covariate = draft["covariates"][at]
    levels, shares = list(covariate["levels"]), list(prevalence_of(covariate))
    if len(levels) <= 2:
        raise refusal("A characteristic needs at least two levels.")
    name, share = levels.pop(level), shares.pop(level)
    if is_number(share) and is_number(shares[0]):
        shares[0] = round(shares[0] + share, 12)
    return _with_levels(draft, at, levels, shares, {name: None})
