"""Posting a message to Slack, to Teams, or to any other address."""

import html
import os
from collections.abc import Callable
from typing import Any
from urllib.parse import urljoin, urlsplit

from index_pipeline.home.settings import Schedule

_TIMEOUT_SECONDS = 15
_MOST_REDIRECTS = 5
# Slack splits a longer text, and Teams refuses a message of more than 28 KB.
_MOST_CHARACTERS = 3_500
_HOSTS = {"slack": ("slack.com", "slack-gov.com"), "teams": ("office.com", "logic.azure.com", "powerplatform.com")}


def _payload(kind: str, day: str, heading: str, lines: list[str]) -> dict[str, Any]:
    """Build the request's body for Slack or Teams. The "json" format has both, plus the day and the problems."""
    text = "\n".join([heading, *lines])
    if len(text) > _MOST_CHARACTERS:
        text = f"{text[:_MOST_CHARACTERS]}\n... `index-pipeline status` has the rest."
    # Escape the text, or Slack would take <!channel> in a file's name for a mention.
    slack = {"text": html.escape(text, quote=False)}
    # A TextRun, unlike a TextBlock, is not read as Markdown.
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]} for line in text.split("\n")[:60]]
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


def post(schedule: Schedule, day: str, heading: str, lines: list[str], warn: Callable[[str], None]) -> bool:
    """Post an alert to the schedule's webhook, if it has one, and return whether the alert arrived.

    A failure to post goes to `warn` and is never raised, because the failure that the alert reports matters more.
    """
    url = os.environ.get(schedule.webhook_env or "") or schedule.webhook
    if not url:
        if schedule.webhook_env:
            warn(f"No alert was sent: the environment variable {schedule.webhook_env} is not set.")
        return False
    import requests

    try:
        payload = _payload(_payload_format(schedule, url), day, heading, lines)
        # Follow redirects here, because requests would follow most of them with a GET and no body.
        for _ in range(_MOST_REDIRECTS + 1):
            reply = requests.post(url, json=payload, timeout=_TIMEOUT_SECONDS, allow_redirects=False)
            if not reply.is_redirect:
                break
            was_secure = url.startswith("https:")
            url = urljoin(url, reply.headers["Location"])
            if was_secure and not url.startswith("https:"):
                break
    except (requests.RequestException, ValueError) as error:
        # Name only the kind of error, because a webhook's URL is often its secret.
        warn(f"The webhook could not be reached ({type(error).__name__}).")
        return False
    if reply.status_code >= 300:
        warn(f"The webhook answered with status {reply.status_code}.")
    return reply.status_code < 300
