import shutil

import pytest

from tests.delivery import servers
from tests.funds import book, navs
from tests.helpers import ok


@pytest.fixture(scope="session")
def _closed(tmp_path_factory):
    home = tmp_path_factory.mktemp("closed")
    book(home, "ALPHA", publication='isin = "DE000A0D6554"\ntickers = ["ALPHA Index", ".ALPHA"]')
    book(home, "BETA", 'weights = { FUNDB = "100%" }', funds="FUNDB")
    for fund in ("FUNDA", "FUNDB"):
        navs(home, fund, "2024-06-13")
    ok(home, "close", "2024-06-13")
    return home


@pytest.fixture
def home(_closed, tmp_path):
    """ALPHA and BETA each hold a fund of their own, and 13 June 2024 has been closed. There is no target yet."""
    return shutil.copytree(_closed, tmp_path / "home")


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a server of a kind, and puts its secrets into the environment."""
    started = []

    def start(kind):
        make = {"sftp": servers.Sftp, "s3": lambda _: servers.S3(), "mail": servers.Mail}[kind]
        # No credentials, agent or known hosts of whoever runs the tests, and no search for Amazon's.
        for name, value in {"HOME": tmp_path, "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}.items():
            monkeypatch.setenv(name, str(value))
        started.append(server := make(tmp_path / kind).start())
        monkeypatch.setenv("SECRET", getattr(server, "secret", servers.PASSWORD))
        monkeypatch.setenv("ACCESS_KEY", getattr(server, "access_key", ""))
        if kind == "mail":
            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / kind))
        return server

    yield start
    for server in started:
        server.stop()
