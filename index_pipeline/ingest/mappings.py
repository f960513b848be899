"""The home's saved mappings: the options of `import` for the files whose names fit a pattern."""

from fnmatch import fnmatch

import tomli_w
from pydantic import ValidationError

from index_pipeline.common.errors import DataError
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.rulebooks.catalogue import read_toml
from index_pipeline.rulebooks.draft import explain_problem, mistake

Mappings = dict[str, FileMapping]


def load_mappings(home: Home) -> Mappings:
    found = {}
    for pattern, options in (read_toml(home.mappings) if home.mappings.exists() else {}).items():
        try:
            found[pattern] = FileMapping.model_validate(options)
        except ValidationError as error:
            key, message = explain_problem(error.errors()[0], options)
            raise mistake(str(home.mappings), ".".join([pattern, *key]), message) from None
        except DataError as error:
            raise mistake(str(home.mappings), pattern, str(error)) from None
    return found


def fits(name: str, pattern: str) -> bool:
    """Return whether a file's name matches a pattern, ignoring letter case.

    A pattern without a slash is matched against the name without its folders.
    """
    return fnmatch((name if "/" in pattern else name.rpartition("/")[2]).lower(), pattern.lower())


def mapping_for(name: str, saved: Mappings) -> FileMapping:
    """Return the saved mapping for a file's name, or an empty one. Matching patterns that disagree are refused."""
    found = {pattern: mapping for pattern, mapping in saved.items() if fits(name, pattern)}
    if any(mapping != next(iter(found.values())) for mapping in found.values()):
        raise DataError(f"{name} fits the patterns {' and '.join(found)}, which differ. Narrow one in mappings.toml.")
    return next(iter(found.values()), FileMapping())


def save_mapping(home: Home, pattern: str, mapping: FileMapping) -> None:
    saved = load_mappings(home) | {pattern: mapping}
    write_text(home.mappings, tomli_w.dumps({name: found.given for name, found in saved.items()}))
    home.incoming.mkdir(exist_ok=True)
