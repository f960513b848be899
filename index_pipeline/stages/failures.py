"""Turning an error into a message, so that one series or rulebook does not stop the others in its step."""

import traceback

from index_pipeline.common.errors import IndexPipelineError, StoreError, is_interruption
from index_pipeline.stages.notes import StageError


def message_of(error: Exception, subject: str) -> str:
    """Return the user's message for an error in one series or rulebook.

    Ctrl-C, and an error that concerns the whole step, are raised again.
    """
    if isinstance(error, StageError | StoreError) or is_interruption(error):
        raise error
    if isinstance(error, IndexPipelineError):
        return str(error)
    return f"Unexpected failure of {subject}. This is a bug.\n{''.join(traceback.format_exception(error))}"
