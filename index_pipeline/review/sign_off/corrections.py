"""Whether a correction may take effect.

With `four_eyes`, a run that asks for one only proposes it, together with a digest of what it would change. Once that is
approved, the next run applies it, provided that it still changes exactly the same.
"""

import json
from collections.abc import Collection
from datetime import date
from typing import Any, Literal, NamedTuple

from index_pipeline.common.clock import utc_now
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.ledger.proposals import COMMAND_LINE, Proposal, next_number
from index_pipeline.ledger.reader import Store

# The subject of a restatement that records an edit of the store, or a restore from a backup.
THE_LEDGER = "the ledger"


class Correction(NamedTuple):
    """What to do with published levels that the inputs no longer give."""

    kind: Literal["restate", "carry-on", "correct-forward"]
    reason: str
    # The rulebooks that the operator has named. Only of those may it withdraw levels, or touch one that has ended.
    indices: Collection[str] = ()
    # See Proposal.
    made_by: str = ""
    made_in: str = COMMAND_LINE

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
        for correction in found:
            if not correction.reason.strip():
                option = f"--{correction.kind}"
                raise IndexPipelineError(f'{option} needs the reason, as in {option} "CL settlement corrected by CME".')
        return found[0] if found else None


class Effect(NamedTuple):
    """What a correction would change: a digest of it all, its first and last day, and a summary for its approver."""

    digest: str
    first_day: date | None
    last_day: date | None
    text: str


class CorrectionSignOff:
    """Decides which corrections may take effect in a run.

    These are the one that the run `asks` for, or else those that were approved before it began.
    """

    def __init__(self, store: Store, asks: Correction | None, *, four_eyes: bool) -> None:
        self._asks = asks
        self._four_eyes = four_eyes
        self._open = {proposal.subject: proposal for proposal in store.open_proposals if proposal.is_correction}
        self._number = next_number(store.connection)
        self._now = utc_now()

    @property
    def has_any(self) -> bool:
        return self._asks is not None or any(proposal.state == "ready" for proposal in self._open.values())

    def proposed(self, subject: str) -> Correction | None:
        """Return the correction that has been proposed for a subject, and is still to be applied."""
        if (proposal := self._open.get(subject)) is None:
            return None
        kind: Any = proposal.kind
        return Correction(kind, proposal.reason, [subject] if json.loads(proposal.content)["named"] else [])

    def approved(self, subject: str) -> Correction | None:
        return self.proposed(subject) if subject in self._open and self._open[subject].state == "ready" else None

    def after_a_refusal(self, subject: str, effect: Effect) -> list[Proposal]:
        """Return the open proposal to correct a rulebook whose run was refused.

        It is marked as lapsed if the correction would now have another `effect`.
        """
        proposal = self._open[subject]
        return [proposal] if json.loads(proposal.content)["effect"] == effect.digest else self.lapsed(subject)

    def lapsed(self, subject: str) -> list[Proposal]:
        """Return the open proposal to correct `subject`, marked as lapsed, or an empty list if there is none."""
        return [self._open[subject]._replace(state="lapsed")] if subject in self._open else []

    def proposals(self, subject: str, correction: Correction, effect: Effect) -> list[Proposal]:
        """Return the proposals that the ledger is to record for a correction.

        The correction may take effect only if the last of them has the state "applied".
        """
        content = json.dumps(
            {"effect": effect.digest, "named": subject in correction.indices, "until": str(effect.last_day or "")}
        )
        earlier = self._open.get(subject)
        if earlier and (earlier.kind, earlier.reason, earlier.content) == (correction.kind, correction.reason, content):
            still_waits = self._four_eyes and earlier.state == "waiting"
            return [earlier if still_waits else earlier._replace(state="applied")]
        if self._asks is None:
            return self.lapsed(subject)
        new = Proposal(
            self._number,
            subject,
            correction.kind,
            content,
            effect.first_day,
            f"--{correction.kind} ({correction.reason}): {effect.text}",
            correction.reason,
            correction.made_by,
            self._now,
            correction.made_in,
            "waiting" if self._four_eyes else "applied",
        )
        return [*self.lapsed(subject), new]


def why_not_applied(proposal: Proposal) -> str:
    """Say what must happen before a correction that waits, or has lapsed, can take effect."""
    if proposal.state == "lapsed":
        return (
            f"Number {proposal.number} was for other changes than these, so it has lapsed. "
            f"Ask again, by running with --{proposal.kind}."
        )
    return (
        f"The --{proposal.kind} waits for approval as number {proposal.number}. "
        f"Another account must run `index-pipeline approve {proposal.number}`. The next run or close then applies it."
    )
