"""Refusals that the user can cure by giving an option."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from index_pipeline.common.errors import DataError


class Cure(NamedTuple):
    """A change of options that may make a refused file readable, and the condition under which it is right."""

    # The words that follow "If" in the suggestion, such as "the day comes first".
    condition: str
    # The options to change, by their names in FileMapping. A list is added to what was given, and None removes one.
    options: Mapping[str, Any]
    # Whether this is one of several choices that the file does not settle. If so, the import is suggested as a dry run.
    is_guess: bool = False


class UnclearError(DataError):
    """A refusal of a file that is ambiguous, with the options that may cure it. The likeliest or safest is last."""

    def __init__(self, message: str, *cures: Cure) -> None:
        super().__init__(message)
        self.cures = cures
