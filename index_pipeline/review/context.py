"""What the review of every rulebook in one commit starts from."""

from collections.abc import Callable, Collection, Sequence
from typing import Literal, NamedTuple

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.recent import Recent
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import StoredDigests
from index_pipeline.review.holds import Whereabouts
from index_pipeline.review.sharing import Owners


class Correction(NamedTuple):
    """What to do with published levels that the inputs no longer give."""

    kind: Literal["restate", "carry-on", "correct-forward"]
    reason: str
    # The rulebooks that the operator has named. Only of those may it withdraw levels, or touch one that has ended.
    indices: Collection[str] = ()

    @classmethod
    def of(
        cls, restate: str | None, carry_on: str | None, correct_forward: str | None, indices: Collection[str] = ()
    ) -> "Correction | None":
        """Return the correction that a run's three options ask for, if any. Each option's value is the reason."""
        given = (("restate", restate), ("carry-on", carry_on), ("correct-forward", correct_forward))
        found = [cls(kind, text, indices) for kind, text in given if text is not None]  # type: ignore[arg-type]
        if len(found) > 1:
            raise IndexPipelineError(
                "Give only one of --restate, --carry-on and --correct-forward. --index picks the index."
            )
        for kind, reason, _ in found:
            if not reason.strip():
                raise IndexPipelineError(f'--{kind} needs the reason, as in --{kind} "CL settlement corrected by CME".')
        return found[0] if found else None


class Review(NamedTuple):
    store: Store
    digests: StoredDigests
    owners: Owners
    # Checks the whole hash chain. That is slow, so it is called only where it is needed.
    breaks: Callable[[], Sequence[hash_chain.Break]]
    # Tells, by a rulebook's id, whether an edit has left rows before its link that a restatement cannot keep.
    is_beyond_repair: Callable[[str], bool]
    # Gives the correction that applies to a rulebook, by its id.
    correction_of: Callable[[str], Correction | None]
    is_dry_run: bool
    # How far a return may be from the administrator's.
    tolerance: float
    where: Whereabouts
    # What one rulebook's review has looked up, and the next may need too.
    shared: Recent
