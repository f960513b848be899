"""Acting as another account of the operating system."""

from contextlib import contextmanager
from unittest import mock

from tests.helpers import cli

_IDS = {"alice": 60001, "bob": 60002, "service": 60003}


@contextmanager
def logged_in(login, acting=None):
    names = {number: name for name, number in _IDS.items()}
    with (
        mock.patch("index_pipeline.common.accounts._LOGIN_ID", mock.Mock(read_text=lambda **_: str(_IDS[login]))),
        mock.patch("index_pipeline.common.accounts.os", mock.Mock(getuid=lambda: _IDS[acting or login])),
        mock.patch("index_pipeline.common.accounts.account_name", names.get),
    ):
        yield


def by(who, home, *arguments):
    """Run a command as "alice", or as "alice as service"."""
    with logged_in(*who.split(" as ")):
        return cli(home, *arguments)
