"""Posting a message to Slack, to Teams, or to any other address."""

import html
import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from index_pipeline.home.settings import Schedule

if TYPE_CHECKING:
    from requests import Response

_TIMEOUT_SECONDS = 15
# If the service asks for a pause up to this long, we wait and try once more. A longer one is left to a later attempt.
_SHORT_PAUSE_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 3600
_MOST_REDIRECTS = 5
# Slack splits a longer text, and Teams refuses a message of more than 28 KB.
_MOST_CHARACTERS, _MOST_LINES = 3_500, 60
_HOSTS = {"slack": ("slack.com", "slack-gov.com"), "teams": ("office.com", "logic.azure.com", "powerplatform.com")}


class Answer(NamedTuple):
    has_arrived: bool
    # How long the service wants to be left alone, in seconds.
    pause: float = 0.0


def _payload(kind: str, day: str, heading: str, lines: list[str]) -> dict[str, Any]:
    """Build the request's body for Slack or Teams. The "json" format has both, plus the day and the problems."""
    whole = "\n".join([heading, *lines])
    text = "\n".join(whole[:_MOST_CHARACTERS].split("\n")[:_MOST_LINES])
    if text != whole:
        text += "\n... `index-pipeline status` has the rest."
    # Escape the text, or Slack would take <!channel> in a file's name for a mention.
    slack = {"text": html.escape(text, quote=False)}
    # A TextRun, unlike a TextBlock, is not read as Markdown.
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]} for line in text.split("\n")]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    teams = {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }
    if kind == "json":
        return {**slack, **teams, "day": day, "problems": lines}
    return slack if kind == "slack" else teams


def _payload_format(schedule: Schedule, url: str) -> str:
    """Return the format that the settings name, or else the one that the URL's host suggests, or else "json"."""
    host = f".{urlsplit(url).hostname}"
    known = (kind for kind, names in _HOSTS.items() if host.endswith(tuple(f".{name}" for name in names)))
    return schedule.webhook_format or next(known, "json")


def _send(url: str, payload: dict[str, Any], most_redirects: int) -> tuple["Response", bool]:
    """Post a payload. Return the last reply, and whether it comes from another address."""
    import requests

    # Follow redirects here, because requests would follow most of them with a GET and no body.
    for redirects in range(most_redirects + 1):  # noqa: B007
        reply = requests.post(url, json=payload, timeout=_TIMEOUT_SECONDS, allow_redirects=False)
        if not reply.is_redirect:
            break
        was_secure = url.startswith("https:")
        url = urljoin(url, reply.headers["Location"])
        if was_secure and not url.startswith("https:"):
            break
    return reply, redirects > 0


def _pause_asked_for(reply: "Response") -> float:
    """Return the seconds that a refusal's Retry-After header names, or 0."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    with suppress(InvalidHeader, KeyError):
        if reply.status_code >= 400:
            return Retry(retry_after_max=_LONGEST_PAUSE_SECONDS).parse_retry_after(reply.headers["Retry-After"])
    return 0.0


def post(schedule: Schedule, day: str, heading: str, lines: list[str], warn: Callable[[str], None]) -> Answer:
    """Post an alert to the schedule's webhook, if it has one.

    A failure to post goes to `warn` and is never raised, because the failure that the alert reports matters more.
    """
    url = os.environ.get(schedule.webhook_env or "") or schedule.webhook
    if not url:
        if schedule.webhook_env:
            warn(
                f"No alert was sent: the environment variable {schedule.webhook_env} is not set. "
                "Set it for the command or the daemon."
            )
        return Answer(False)
    import requests

    try:
        kind = _payload_format(schedule, url)
        # Slack redirects only an address that it does not know, to a page of its own.
        send = partial(_send, url, _payload(kind, day, heading, lines), 0 if kind == "slack" else _MOST_REDIRECTS)
        reply, is_redirected = send()
        if 0 < (pause := _pause_asked_for(reply)) <= _SHORT_PAUSE_SECONDS:
            time.sleep(pause)
            reply, is_redirected = send()
    except (requests.RequestException, ValueError) as error:
        # Name only the kind of error, because a webhook's URL is often its secret.
        warn(f"The webhook could not be reached ({type(error).__name__}). Check its address and the network.")
        return Answer(False)
    if reply.is_redirect or (is_redirected and "html" in reply.headers.get("Content-Type", "")):
        warn("The webhook's address leads to another page, so the alert has not arrived. Check the address.")
        return Answer(False)
    if reply.status_code >= 300:
        warn(
            f"The webhook answered with status {reply.status_code}. The alert has not arrived: "
            "check the webhook's address and webhook_format."
        )
    return Answer(reply.status_code < 300, _pause_asked_for(reply))
