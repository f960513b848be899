"""The webhook that a failed daily close calls."""

import os
from collections.abc import Callable

from index_pipeline.settings import Schedule

_TIMEOUT_SECONDS = 15


def send_alert(schedule: Schedule, day: str, problems: list[str], warn: Callable[[str], None]) -> None:
    """Never raises: the failure that it reports matters more than its own."""
    url = os.environ.get(schedule.webhook_env or "") or schedule.webhook
    if not url:
        if schedule.webhook_env:
            warn(f"No alert was sent: the environment variable {schedule.webhook_env} is not set.")
        return
    import requests

    text = "\n".join([f"index-pipeline: the close of {day} is incomplete.", *problems])
    try:
        reply = requests.post(url, json={"text": text, "day": day, "problems": problems}, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        # Only the kind of error, because a webhook's URL is often its secret.
        warn(f"The webhook could not be reached ({type(error).__name__}).")
    else:
        if not reply.ok:
            warn(f"The webhook answered with status {reply.status_code}.")
