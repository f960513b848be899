"""The release number, and the exact version of the code that each level records."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "1.0.0"


@cache
def code_version() -> str:
    """The release, plus a digest of the library's files, which tells apart two builds of one release."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*")):
        if path.suffix in (".py", ".toml", ".csv", ".sql"):
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:10]}"
