"""A rulebook's TOML before it is checked: templates, `extends` and "$settings"."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from index_pipeline.common.errors import RulebookError, suggest
from index_pipeline.common.models import ID_PATTERN, MistakeError, Model
from index_pipeline.common.output import setting_text
from index_pipeline.kinds import Kind
from index_pipeline.rulebooks.identifiers import IDENTIFIER_KEYS
from index_pipeline.rulebooks.mentions import node_keys, with_ids
from index_pipeline.rulebooks.rulebook import Rulebook, RulebookSettings

Document = dict[str, Any]
Key = tuple[str, ...]

MAX_NODES = 5_000
# As the value of a node's key: as if the key were not given, even if it is inherited.
DEFAULT = "<default>"
_SETTING = re.compile(r"\$[a-z]\w*")


def _known_keys() -> set[str]:
    models, pending = [], [Model]
    while pending:
        models.append(pending.pop())
        pending += models[-1].__subclasses__()
    return {key for model in models for key in model.model_fields} | {"extends", "each", "lists"}


def mistake(file: str, key: str, message: str) -> RulebookError:
    return RulebookError(f"{file}, key {key}: {message}")


def _table(file: str, key: str, value: Any) -> Document:
    if not isinstance(value, dict):
        raise mistake(file, key, f"this must be a table, written [{key}].")
    return value


def _rewrite(value: Any, change: Callable[[Any, Key], Any], key: Key = (), *, choices: bool = False) -> Any:
    """Apply `change` to every string in a nested TOML value, and return the result.

    With `choices`, a table that chooses by a setting, written { by = "$name", ... }, is passed to `change` whole.
    """
    if isinstance(value, dict):
        if choices and str(value.get("by")).startswith("$"):
            return change(value, key)
        return {name: _rewrite(item, change, (*key, name), choices=choices) for name, item in value.items()}
    if isinstance(value, list):
        return [_rewrite(item, change, (*key, str(number)), choices=choices) for number, item in enumerate(value)]
    return change(value, key) if isinstance(value, str) else value


def _expand(file: str, name: str, node: Document) -> Iterator[tuple[str, Document]]:
    """Expand a node's template: yield an id and a table for each combination of the values in its key `each`."""
    each = _table(file, f"nodes.{name}.each", node.get("each", {}))
    if not all(isinstance(values, list) for values in each.values()):
        raise mistake(file, f"nodes.{name}.each", 'every value must be a list, as in A = ["CO", "EQ"].')
    body = {key: value for key, value in node.items() if key != "each"}
    for values in itertools.product(*each.values()):
        marks = {f"{{{letter}}}": value for letter, value in zip(each, values, strict=True)}

        def fill(text: str, _: Key = (), marks: Document = marks) -> Any:
            return marks.get(text, re.sub(r"\{\w+\}", lambda mark: str(marks.get(mark[0], mark[0])), text))

        yield str(fill(name)), _rewrite(body, fill)


def merged(base: Document, changes: Document) -> Document:
    """Merge `changes` into a TOML document, key by key through nested tables, and return the result.

    The tables `weights` and `fallback`, and any table whose `kind` changes, replace the old table whole.
    """
    result = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        both_tables = isinstance(value, dict) and isinstance(old, dict)
        same_kind = both_tables and value.get("kind", base[key].get("kind")) == base[key].get("kind")
        result[key] = merged(base[key], value) if same_kind and key not in ("weights", "fallback") else value
    return result


def _without_defaults(table: Document) -> Document:
    kept = ((key, value) for key, value in table.items() if value != DEFAULT)
    return {key: _without_defaults(value) if isinstance(value, dict) else value for key, value in kept}


def _with_lists_renamed(document: Document, names: Mapping[str, str]) -> Document:
    """Return the document with the node ids in its [lists] renamed according to `names`.

    If no id changes, the same object is returned, so that nodes already checked against these lists can be reused.
    """
    lists = document.get("lists", {})
    renamed = _rewrite(lists, lambda name, _: names.get(name, name))
    return document if renamed == lists else document | {"lists": renamed}


def _renamed(table: Document, names: Mapping[str, str]) -> Document:
    def new_id(name: str) -> str:
        return names.get(name, name)

    keys = node_keys()
    return {
        new_id(name): node
        if keys.isdisjoint(node)
        else node | {key: with_ids(node[key], new_id) for key in keys & node.keys()}
        for name, node in table.items()
    }


class _Checked(NamedTuple):
    """A node that has been validated, cached with the TOML table, lists and settings from which it was made."""

    table: Document
    lists: Document
    settings: Document
    node: Kind

    def is_for(self, table: Document | None, lists: Document, settings: Document) -> bool:
        # By identity, because 1 equals true.
        same = all(settings.get(name) is value for name, value in self.settings.items())
        return same and table is self.table and lists is self.lists


@dataclass(frozen=True)
class Draft:
    file: str
    document: Document
    # By the id of their tables, the nodes of the first rulebook of its family. Variants inherit most as they are.
    checked: dict[int, _Checked] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, file: str, document: Document) -> "Draft":
        if not isinstance(document.get("id"), str):
            raise mistake(file, "id", 'it is missing. Give the index an id, as in id = "MYINDEX".')
        for key in ("settings", "lists", "publication"):
            _table(file, key, document.get(key, {}))
        expanded: Document = {}
        for template, node in _table(file, "nodes", document.get("nodes", {})).items():
            for name, body in _expand(file, template, _table(file, f"nodes.{template}", node)):
                if name in expanded:
                    raise mistake(file, f"nodes.{template}", f"{name} is defined twice. Give each node its own id.")
                expanded[name] = body
                if len(expanded) > MAX_NODES:
                    raise mistake(
                        file,
                        f"nodes.{template}",
                        f"more than the limit of {MAX_NODES:,} nodes. Split the rulebook.",
                    )
        return cls(file, document | {"nodes": expanded})

    @property
    def id(self) -> str:
        return str(self.document["id"])

    def on_top_of(self, parent: "Draft") -> "Draft":
        """Merge this rulebook's TOML over that of the `parent` that it extends, and return the result.

        Inherited nodes are renamed after this rulebook, so that two rulebooks never share a node's id.
        """
        new_top = "kind" in self.document["nodes"].get(self.id, {})
        names = {
            name: self.id + name.removeprefix(parent.id)
            if not new_top and name.split(".")[0] == parent.id
            else f"{self.id}.{name}"
            for name in parent.document["nodes"]
        } | ({} if new_top else {parent.id: self.id})
        base = parent.document | {
            "name": f"Variant of {parent.document.get('name') or parent.id}",
            "description": "",
            "nodes": _renamed(parent.document["nodes"], names),
        }
        # A variant has changes of its own, or none: its parent's could undo what makes it a variant.
        base.pop("changes", None)
        if IDENTIFIER_KEYS & base.get("publication", {}).keys():
            base["publication"] = {key: own for key, own in base["publication"].items() if key not in IDENTIFIER_KEYS}
        whole = merged(base, self.document | {"nodes": _renamed(self.document["nodes"], names)})
        whole = _with_lists_renamed(whole, names)
        del whole["extends"]
        if isinstance(also := whole.get("publication", {}).get("also"), list):
            whole["publication"] = whole["publication"] | {"also": [names.get(str(n), n) for n in also]}
        if isinstance(changes := whole.get("changes"), list):
            whole["changes"] = [self._renamed_change(one, names) if isinstance(one, dict) else one for one in changes]
        return replace(self, document=whole, checked=parent.checked)

    def _renamed_change(self, change: Document, names: Mapping[str, str]) -> Document:
        if "nodes" in change:
            nodes = Draft.of(self.file, {"id": self.id, "nodes": change["nodes"]}).document["nodes"]
            change = change | {"nodes": _renamed(nodes, names)}
        return _with_lists_renamed(change, names)

    def resolve(self, inherited: frozenset[str] = frozenset()) -> Rulebook:
        """Fill in the settings and lists, validate the result, and return it as a Rulebook.

        A setting that nothing uses is a mistake, unless it is named in `inherited`.
        """
        settings = self.document.get("settings", {})
        lists, tables = self.document.get("lists", {}), self.document["nodes"]
        referred: dict[Key, str] = {}

        def fill(text: str | Document, key: Key) -> Any:
            if isinstance(text, dict):
                options = {name: value for name, value in text.items() if name != "by"}
                if (chosen := setting_text(fill(text["by"], key))) not in options:
                    message = f"it should be {' or '.join(options)}, not {chosen!r}."
                    raise mistake(self.file, f"settings.{text['by'][1:]}", message)
                return options[chosen]
            if key[0] == "nodes" and key[2:] in (("markets",), ("members",)):
                if text not in lists:
                    raise mistake(self.file, ".".join(key), f"no list '{text}' in [lists].{suggest(text, lists)}")
                return lists[text]
            if "$" not in text:
                return text
            if not _SETTING.fullmatch(text):
                in_a_formula = key[0] == "nodes" and key[2] != "description"
                return _SETTING.sub(lambda found: as_a_term(found[0], key), text) if in_a_formula else text
            if text[1:] not in settings:
                raise mistake(self.file, ".".join(key), f"no setting {text[1:]}.{suggest(text[1:], settings)}")
            referred[key] = text[1:]
            return settings[text[1:]]

        def as_a_term(setting: str, key: Key) -> str:
            if setting[1:] not in settings:
                fill(setting, key)
            referred[(*key, setting)] = setting[1:]
            value = settings[setting[1:]]
            return f"({int(value) if isinstance(value, bool) else value})"

        nodes: Document = {}
        for name, table in tables.items():
            if (known := self.checked.get(id(table))) and known.is_for(table, lists, settings):
                nodes[name] = known.node
                referred |= {("nodes", name, setting): setting for setting in known.settings}
            else:
                nodes[name] = _without_defaults(_rewrite(table, fill, ("nodes", name), choices=True))
        rest = {key: value for key, value in self.document.items() if key not in ("lists", "settings", "nodes")}
        body = _rewrite(rest, fill, choices=True) | {"nodes": nodes}
        usable = {*RulebookSettings.model_fields, *referred.values()}
        for name in sorted(set(settings) - usable - inherited):
            cure = f"{suggest(name, usable)} Use {', '.join(sorted(usable))}."
            raise mistake(self.file, f"settings.{name}", f"unknown setting.{cure}")
        uses: dict[str, list[str]] = {}
        for at, setting in referred.items():
            uses.setdefault(at[1] if at[0] in ("nodes", "components") else "", []).append(setting)
        try:
            rulebook = Rulebook.model_validate(body | {"settings": settings, "uses": uses})
        except ValidationError as error:
            # An unknown key is usually the cause of the missing one beside it.
            first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
            key, message = explain_problem(first, body)
            name = next((name for at, name in referred.items() if key[: len(at)] == at), None)
            raise mistake(self.file, f"settings.{name}" if name else ".".join(key), message) from None
        if not self.checked:
            for name, table in tables.items():
                own = {setting: settings[setting] for setting in uses.get(name, ())}
                self.checked[id(table)] = _Checked(table, lists, own, rulebook.nodes[name])
        return rulebook


def explain_problem(problem: ErrorDetails, document: Document) -> tuple[Key, str]:
    """Translate a Pydantic validation error into the TOML key at fault and a message for the user."""
    path = [str(part) for part in problem["loc"] if part != "[key]"]
    if len(path) > 2 and path[0] == "components":
        del path[2]  # the kind, which pydantic adds to the path
    # And the type that it tried, where a key may have several.
    path = [
        part
        for part in path
        if not re.fullmatch(r"as .*|function-.*|list\[.*|dict\[.*|constrained-.*|float|bool|int", part)
    ]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, MistakeError):
        return (*path, *cause.key.split(".")), str(cause)
    if problem["type"] == "extra_forbidden":
        table = problem["input"]
        quotes = ' An id with a dot needs quotes: [nodes."A.B"].' if isinstance(table, dict) and len(path) > 2 else ""
        return tuple(path), f"unknown key.{suggest(path[-1], _known_keys() - {path[-1]})}{quotes}"
    if problem["type"] == "missing":
        return tuple(path), "it is missing. Add it."
    if problem["type"] == "union_tag_not_found":
        known = [name for name, node in document.get(path[0], {}).items() if isinstance(node, Kind) or "kind" in node]
        hint = suggest(path[1], known) + ' An id with a dot needs quotes: [nodes."A.B"].'
        return (*path, "kind"), f"it is missing, and no inherited entry has this id.{hint}"
    if problem["type"] == "union_tag_invalid":
        return (*path, "kind"), f"unknown kind. Use {problem['ctx']['expected_tags']}."
    if problem.get("ctx", {}).get("pattern") == ID_PATTERN:
        return tuple(path), f"{problem['input']!r} is no id. Use capital letters, digits, _ and dots."
    limits = problem.get("ctx", {})
    percent = ' Write 5% as 0.05 or "5%".' if float(limits.get("lt", limits.get("le", 2))) <= 1 else ""
    return tuple(path), f"{problem['msg'].replace('Input', 'it')}, not {problem['input']!r}.{percent}"
