"""How two sets of rules differ, key by key."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from index_pipeline.common.errors import listed
from index_pipeline.rulebooks.own_market import OwnMarket
from index_pipeline.rulebooks.rulebook import Rulebook


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if key == "changes":
        value = {change["effective"]: change["reason"] for change in value} | {
            f"{change['effective']} rules": change["rules"] for change in value
        }
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    was, now = dict(_flattened(old)), dict(_flattened(new))
    keys = [key for key in was | now if was.get(key) != now.get(key)]
    # A changed setting shows again in every node that refers to it.
    keys.sort(key=lambda key: (" rules." in key, not key.startswith("settings.")))
    return [f"{key}: {was.get(key)} -> {now.get(key)}" for key in keys]


def change_texts(rulebook: Rulebook) -> list[tuple[str, str]]:
    """Return the date of each dated change, and a sentence that gives its reason and the keys that it alters."""

    def as_document(rules: Rulebook, markets: set[str]) -> dict[str, Any]:
        terms = {name: asdict(rules.known_markets[name]) for name in sorted(markets & set(rules.known_markets))}
        kept = {name: {key: own[key] for key in OwnMarket.model_fields} for name, own in terms.items()}
        document: dict[str, Any] = json.loads(rules.model_dump_json())
        return document | {"markets": kept}

    found = []
    for change, old in zip(rulebook.changes, rulebook.versions, strict=False):
        markets = {*old.markets, *change.rules.markets}
        altered = differences(as_document(old, markets), as_document(change.rules, markets))
        found.append((str(change.effective), f"From {change.effective}: {change.reason} ({listed(altered, 4)})"))
    return found
