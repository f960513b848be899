"""What both steps of a family start from: the stored inputs and series, and what has been published."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from index_pipeline.alignment.aligned_inputs import LOOK_AHEAD, Span
from index_pipeline.common.arrays import LONG_AGO, Day, as_day
from index_pipeline.common.errors import (
    DataError,
    IndexPipelineError,
    MissingInputsError,
    NotStartedError,
    RulebookError,
)
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.marketdata.tables import VALUE_FIELDS
from index_pipeline.review.ended import has_ended, is_over_by
from index_pipeline.review.outcomes import Outcome
from index_pipeline.review.publishing import wrong_units
from index_pipeline.review.sign_off.corrections import Correction
from index_pipeline.rulebooks.families import Family
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages.failures import message_of
from index_pipeline.stages.inputs import stored_inputs, with_wrong_units
from index_pipeline.stages.notes import software
from index_pipeline.stages.run import Run

# Only a rulebook that names a fund or market reads its prices. Any may read a fixing, as to convert a dividend.
_READ_BY_NAME = ("futures_prices ", *(f"observations {field} " for field in (*VALUE_FIELDS, "dividend", "split")))
# So far may other indices' inputs run ahead of a family's own before that counts as news for the family.
_LEAD_OF_OTHERS = np.timedelta64(5, "D")


class FamilyStep:
    def __init__(self, run: Run, family: Family) -> None:
        self.run = run
        self.family = family
        self.inputs = stored_inputs(run)
        with run.store() as store:
            self.publications = store.publications

    @cached_property
    def _ids(self) -> set[str]:
        replacements = {decision.replacement for decision in self.inputs.data.decisions}
        return replacements.union(*map(observed_ids, self.family.rulebooks))

    @cached_property
    def made_from(self) -> str:
        """A digest of the code and of every input that can reach the family's levels."""

        def is_read(part: str) -> bool:
            return all(not part.startswith(kind) or part.removeprefix(kind) in self._ids for kind in _READ_BY_NAME)

        return digest(software(), self.inputs.label, [item for item in self.inputs.digests.items() if is_read(item[0])])

    @cached_property
    def _last_possible_day(self) -> Day:
        data = self.inputs.data
        lasts = [prices.days[-1] for name, prices in data.prices.items() if name in self._ids]
        lasts += [series.dates[-1] for (name, _), series in data.observed.items() if name in self._ids and len(series)]
        own = min(max(lasts, default=LONG_AGO), data.newest)
        return as_day((own if data.newest <= own + _LEAD_OF_OTHERS else data.newest) + LOOK_AHEAD)

    def span(self, rulebook: Rulebook) -> Span:
        """Return how far a rulebook is to be calculated.

        Its published days are included, so that a change carries through.
        """
        last, request = self.publications.get(rulebook.id), self.run.request
        at_most = min(request.at_most, self._last_possible_day)
        span = Span(request.to, at_most, LONG_AGO if last is None else as_day(last.last_day))
        fault = self.inputs.faults.get(rulebook.id)
        with suppress(DataError):
            return span.ending_before(fault) if fault else span
        # The fault bears on a published day, which the index's step reports.
        return span

    def asked_of(self, rulebook: Rulebook) -> str:
        """Return a digest of the rules, and of how far the run asks them to be calculated."""
        span = self.span(rulebook)
        return digest(rulebook.hash, span.exactly is None, Span(span.exactly, span.at_most).horizon(self.inputs.data))

    def correction_of(self, name: str) -> Correction | None:
        """Return the correction that applies to a rulebook: the one that the run asks for, or else an approved one.

        The run's correction skips a rulebook that has ended, unless the operator has named it.
        """
        correction, last = self.run.request.correction, self.publications.get(name)
        if correction is None:
            return self.run.sign_off.approved(name)
        named = {self.run.catalogue.holding(index).id for index in correction.indices}
        is_spared = name not in named and last is not None and has_ended(last, self.inputs.data)
        return None if is_spared else correction._replace(indices=named)

    def has_ended(self, rulebook: Rulebook) -> Outcome | None:
        """Return the outcome for an index whose discontinuation and last level are in the ledger, and otherwise None.

        Such an index no longer needs its inputs.
        """
        last, data = self.publications.get(rulebook.id), self.inputs.data
        day = discontinued_on(data.decisions, rulebook.id)
        if last is None or last.description["discontinued"] != str(day) or self.correction_of(rulebook.id):
            return None
        return Outcome("calculated", f"It was discontinued after {day}.") if is_over_by(last, day, data) else None

    def require_all_changes(self, rulebook: Rulebook) -> None:
        """Refuse a rulebook that has lost a dated change, if a file that cannot be read may have held it."""
        # A file that was read far enough to show another id has no change of this one.
        broken = [key for key in self.run.catalogue.broken if key.lower().endswith(".toml") or key == rulebook.id]
        last = self.publications.get(rulebook.id)
        if broken and last:
            known = {str(change.effective) for change in rulebook.changes}
            if lost := [day for day, _ in last.description["changes"] if day not in known]:
                raise RulebookError(
                    f"{rulebook.id} has lost its change of {lost[0]}, perhaps because {min(broken)} cannot be read. "
                    "Correct that file."
                )

    def outcome_of(self, rulebook: Rulebook, error: Exception) -> Outcome:
        """Return a rulebook's outcome after an error.

        A rulebook that was never published and only lacks inputs is skipped, unless it was asked for by name.
        """
        message, wrong = message_of(error, rulebook.id), self.inputs.wrong_for(rulebook)
        last, day = self.publications.get(rulebook.id), discontinued_on(self.inputs.data.decisions, rulebook.id)
        if (
            isinstance(error, MissingInputsError)
            and last
            and is_over_by(last, day, self.inputs.data)
            and not self.correction_of(rulebook.id)
        ):
            # Its inputs have gone before a run could record its end.
            return Outcome("calculated", f"It was discontinued after {day}.")
        if isinstance(error, MissingInputsError):
            is_optional = isinstance(error, NotStartedError) or not self.run.request.indices
            may_skip = is_optional and rulebook.id not in self.publications
            return Outcome("skipped" if may_skip else "failed", with_wrong_units(message, wrong))
        # A wrong unit is the likelier cause.
        return wrong_units(wrong) if wrong and isinstance(error, IndexPipelineError) else Outcome("failed", message)
