"""Identifying the operating-system account that runs a command. Environment variables cannot change the answer."""

import os
import pwd
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Linux keeps the account that logged in, and sudo and su leave it as it is.
_LOGIN_ID = Path("/proc/self/loginuid")
_NO_LOGIN = 2**32 - 1


class Account(NamedTuple):
    login: str
    # The account that the process runs as. It differs from the login after sudo or su.
    acting: str

    def __str__(self) -> str:
        return self.login if self.login == self.acting else f"{self.login} as {self.acting}"

    @classmethod
    def parse(cls, text: str) -> "Account":
        login, _, acting = text.partition(" as ")
        return cls(login, acting or login)

    def may_be(self, other: "Account") -> bool:
        """Return whether two accounts may belong to the same person.

        Two different logins count as two people, even if both have switched to the same service account.
        """
        return self.login in other or other.login in self


def account_name(user_id: int) -> str:
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:  # A container's user may have no name.
        return str(user_id)


def current_account() -> Account:
    login = acting = os.getuid()
    with suppress(OSError, ValueError):
        if (number := int(_LOGIN_ID.read_text(encoding="ascii"))) != _NO_LOGIN:
            login = number
    return Account(account_name(login), account_name(acting))
