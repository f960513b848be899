"""Sending one target its files, into a folder or by mail."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from index_pipeline.calculation.description import SIMULATED
from index_pipeline.common.errors import listed
from index_pipeline.delivery.parcels import NOTICE, Parcel
from index_pipeline.home.settings import Mail, Target
from index_pipeline.transport.connect import open_folder
from index_pipeline.transport.errors import ConnectionLostError, TransportError
from index_pipeline.transport.mail import open_mailbox

_MOST_ATTACHMENTS = 60

# Each file's content by its name.
Contents = Mapping[str, bytes]
# Some files that have arrived together, each with the content that the target now has.
Arrived = Sequence[tuple[Parcel, bytes]]


def _into_folder(target: Target, parcels: Sequence[Parcel], contents: Contents) -> Iterator[Arrived]:
    """Put files into a target's folder, and yield each once it has arrived.

    If a name is taken by other content, the remaining files are sent before TransportError is raised.
    """
    taken = []
    with open_folder(target, target.address.path, target.timeout_seconds) as folder:
        for parcel in parcels:
            there = folder.put(parcel.name, contents[parcel.name])
            if there == contents[parcel.name] or parcel.is_alike(there):
                yield [(parcel, there)]
            else:
                taken.append(parcel.name)
    if taken:
        raise TransportError(
            f"its folder has other content under the name {listed(taken, 3)}, which was left as it is. Compare the "
            "two with the client, and have that moved away."
        )


def _mails(parcels: Sequence[Parcel]) -> Iterator[Sequence[Parcel]]:
    """Group files into mails: one for each close and for each notice, or more if a close has very many files."""
    for _, group in groupby(parcels, lambda one: one.name.rpartition(".")[0] if one.kind == NOTICE else one.day):
        own = list(group)
        yield from (own[start : start + _MOST_ATTACHMENTS] for start in range(0, len(own), _MOST_ATTACHMENTS))


def _subject_and_text(parcels: Sequence[Parcel], contents: Contents) -> tuple[str, str]:
    if parcels[0].kind == NOTICE:
        subject, text = f"Correction of index levels, {parcels[0].day}", contents[parcels[-1].name].decode()
    else:
        subject = f"Index close of {parcels[0].day}: {listed(dict.fromkeys(one.index_id for one in parcels), 3)}"
        text = "\n".join([*filter(None, (one.summary for one in parcels)), "", "The files are attached."]).lstrip()
    is_simulated = f"({SIMULATED})" in text or f"Source:  {SIMULATED}" in text
    return f"{subject} ({SIMULATED})" if is_simulated else subject, text


def _by_mail(target: Target, mail: Mail, parcels: Sequence[Parcel], contents: Contents) -> Iterator[Arrived]:
    """Yield the files of each mail once the server has accepted it."""
    with open_mailbox(mail, target.address.path.split(","), target.timeout_seconds) as mailbox:
        for own in _mails(parcels):
            mailbox.send(*_subject_and_text(own, contents), {parcel.name: contents[parcel.name] for parcel in own})
            yield [(parcel, contents[parcel.name]) for parcel in own]


def send(
    target: Target,
    mail: Mail | None,
    parcels: Sequence[Parcel],
    contents: Contents,
    arrived: Callable[[Arrived], None],
) -> None:
    """Send files, and call `arrived` after each. Raises TransportError if one has not arrived after the retries."""
    done = set[str]()
    for attempt in range(target.retries + 1):
        left = [parcel for parcel in parcels if parcel.name not in done]
        if not left:
            return
        is_mail = target.scheme == "mailto"
        transfers = _by_mail(target, mail, left, contents) if mail and is_mail else _into_folder(target, left, contents)
        try:
            for own in transfers:
                arrived(own)
                done |= {parcel.name for parcel, _ in own}
        except ConnectionLostError:
            if attempt == target.retries:
                raise
            time.sleep(target.backoff_seconds * 2**attempt)
