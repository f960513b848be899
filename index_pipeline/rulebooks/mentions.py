"""Finding and renaming the ids of other nodes in a node's TOML table, before the table has been validated."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from index_pipeline.kinds import KINDS

# Under these keys, an id is one of the market data.
_OF_THE_DATA = ("rate", "table")
_IN_A_FORMULA = re.compile(r"""(?<![\w.])['"]?([A-Z0-9][A-Z0-9_.]*)['"]?(?=\.price\b)""")


def node_keys() -> set[str]:
    """Return every TOML key under which a node of any kind may refer to other nodes.

    All kinds are included, because the table of an inherited node need not state its kind.
    """
    return {key for kind in KINDS.values() for key in kind.node_keys}


def with_ids(value: Any, new_id: Callable[[str], str]) -> Any:
    """Return a TOML value with each node id in it replaced by `new_id(id)`, including the ids in formulas."""
    if isinstance(value, dict):
        return {new_id(key): item if key in _OF_THE_DATA else with_ids(item, new_id) for key, item in value.items()}
    if isinstance(value, list):
        return [with_ids(item, new_id) for item in value]
    if not isinstance(value, str):
        return value
    return _IN_A_FORMULA.sub(
        lambda found: found[0] if (new := new_id(found[1])) == found[1] else f"'{new}'", new_id(value)
    )


def mentioned(node: Mapping[str, Any], lists: Mapping[str, Any]) -> set[str]:
    """Return every text in a node's TOML table, and in the [lists] that it uses, that may be another node's id."""
    found = set[str]()

    def noted(name: str) -> str:
        found.add(name)
        return name

    with_ids([node[key] for key in node_keys() & node.keys()], noted)
    with_ids([lists[name] for name in found & lists.keys()], noted)
    return found
