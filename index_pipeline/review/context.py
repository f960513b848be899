"""What the review of every rulebook in one commit starts from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from index_pipeline.common.recent import Recent
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import StoredDigests
from index_pipeline.review.holds import Whereabouts
from index_pipeline.review.sharing import Owners
from index_pipeline.review.sign_off.corrections import Correction, CorrectionSignOff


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
    sign_off: CorrectionSignOff
    is_dry_run: bool
    # How far a return may be from the administrator's.
    tolerance: float
    where: Whereabouts
    # What one rulebook's review has looked up, and the next may need too.
    shared: Recent
