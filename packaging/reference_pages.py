"""Writes the manual's pages of keys and of support, from the settings that the designs declare."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic_core import PydanticUndefined, to_jsonable_python

from engine.designs.catalogue import registry
from engine.designs.catalogue.registry import MethodEntry
from engine.study import second_stage
from engine.study.declared import Kind, declared_in
from engine.study.values import Frozen
from engine.study.whole_trial import Backfill
from resources import MANUAL

Row = tuple[str, ...]
_COLUMNS = ("Key", "Meaning")
_MADE = "`python packaging/dev.py docs` writes this page from the program's own settings."


def _table(headings: Row, rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _keys(keys: Iterable[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)


def _link(name: str) -> str:
    """A link to a method's page. Two methods may share a title, but not for one number of drugs."""
    about = registry.method(name).about
    titles = [each.about.title for each in registry.all_methods().values()]
    drugs = " (two drugs)" if about.drugs == 2 and titles.count(about.title) > 1 else ""
    return f"[{about.title}{drugs}](../designs/{name}.md)"


def _rows(model: type[Frozen]) -> dict[str, Row]:
    """Each declared key's row: its name, and then its words in the window and its default."""
    rows: dict[str, Row] = {}
    for key, setting in declared_in(model).items():
        default = model.model_fields[key].default
        label = setting.label if setting.label.endswith("?") else f"{setting.label}."
        parts = [f"**{label}**", setting.help]
        if setting.kind is Kind.CHOICE:
            parts += [f"`{value}`: {words}." for value, words in setting.choices.items()]
        elif setting.choices:
            parts.append(f"It holds {_keys(setting.choices)}.")
        if default is PydanticUndefined:
            parts.append("It is required.")
        elif default is not None:
            parts.append(f"Default: `{json.dumps(to_jsonable_python(default))}`.")
        rows[key] = (f"`{key}`", " ".join(filter(None, parts)).replace("|", "\\|"))
    return rows


def keys_page() -> str:
    shared = _rows(registry.shared_settings())
    methods: dict[Row, list[str]] = defaultdict(list)
    for name, entry in registry.all_methods().items():
        for key, row in _rows(entry.method.Settings).items():
            if row != shared.get(key):
                methods[row].append(name)
    kinds = {kind: second_stage.keys_of(kind) for kind in second_stage.KINDS}
    stage = [
        (name, f"{meaning} For {_keys(kind for kind in kinds if key in kinds[kind])}.")
        for key, (name, meaning) in _rows(second_stage.SecondStage).items()
    ]
    own = [
        (name, f"{meaning} For {', '.join(map(_link, names))}.")
        for (name, meaning), names in sorted(methods.items())
    ]
    parts = [
        "# Keys of a design",
        "These are the keys of an entry of `designs`, in [a study file](files-and-commands.md). "
        "The words in bold are the setting's label in the window. The window shows rates in per "
        "cent, and a file holds them as fractions. Where no default is given, the setting is "
        "off, or it follows from the rest of the study. `dosecraft describe` prints the value that "
        f"is used. {_MADE}",
        "## Shared keys",
        "Every entry has a `method`, and may have a `name`. A design takes only "
        "[the rules that it supports](support.md).",
        _table(_COLUMNS, sorted(shared.values())),
        "## Backfill",
        "These go inside `backfill`. `{}` takes every default.",
        _table(_COLUMNS, _rows(Backfill).values()),
        "## The second stage",
        f"These go inside `second_stage`. A kind that has any of {_keys(second_stage.REQUIRED)} "
        "must state it.",
        _table(_COLUMNS, stage),
        "## Each method's own keys",
        _table(_COLUMNS, own),
    ]
    return "\n\n".join(parts) + "\n"


def _support_table(methods: dict[str, MethodEntry], drugs: int) -> str:
    """A row for each set of keys, with the designs that support just that set."""
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name, entry in methods.items():
        groups[entry.supported_keys(drugs)].append(name)
    rows = []
    for keys, names in sorted(groups.items(), key=lambda group: -len(group[0])):
        lacking = [key for key in registry.rule_keys() if key not in keys]
        if len(lacking) < len(keys):
            words = f"All but {_keys(lacking)}" if lacking else "All"
        else:
            words = f"Only {_keys(keys)}"
        rows.append((", ".join(map(_link, names)), words))
    return _table(("Designs", "Rules"), rows)


def support_page() -> str:
    methods = registry.all_methods()
    for_one = {name: entry for name, entry in methods.items() if entry.about.drugs == 1}
    for_two = {name: entry for name, entry in methods.items() if entry.about.drugs == 2}
    on_a_path = {name: entry for name, entry in for_one.items() if entry.runs_along_a_path}
    parts = [
        "# What each design supports",
        f"[The rules](rules.md) that can be added to a design have [the keys](keys.md) "
        f"{_keys(registry.rule_keys())}. The window offers only those that a design supports, and "
        f"any other in a file is refused by name. {_MADE}",
        "## One drug",
        _support_table(for_one, 1),
        "## Two drugs",
        _support_table(for_two, 2),
        "## A one-drug design on a path through two drugs",
        "A design that is not listed here cannot follow a path.",
        _support_table(on_a_path, 2),
    ]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[str, str]:
    return {"reference/keys.md": keys_page(), "reference/support.md": support_page()}


if __name__ == "__main__":
    for page, text in pages().items():
        (MANUAL / page).write_text(text, "utf-8", newline="\n")
