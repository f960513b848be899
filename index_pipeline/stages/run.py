"""What all the rulebooks of a run share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import StoredRecords
from index_pipeline.marketdata.quality import Finding
from index_pipeline.review.holds import Whereabouts
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.sharing import Owners
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache
from index_pipeline.stages.request import Request


class Run(NamedTuple):
    store: Store
    request: Request
    series_cache: SeriesCache
    wrong_inputs: Sequence[Finding]
    where: Whereabouts
    # Checks the whole chain, once, if it is asked.
    breaks: Callable[[], Sequence[hash_chain.Break]]
    tolerance: float
    broken_rulebooks: Collection[str]
    last_outcomes: Mapping[str, Outcome]
    stored: StoredRecords
    owners: Owners
    # The named indices that are no assets of their own.
    same_assets: Collection[str]

    def assets_of(self, rulebook: Rulebook) -> list[str]:
        return [name for name in rulebook.named if name not in self.same_assets]
