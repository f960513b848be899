"""Detecting files that have not fully arrived."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

_SUFFIXES = (
    ".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download", ".opdownload", ".inprogress",
    ".incomplete", ".uploading", ".!sync", "._copying_", ".swp", "~",
)  # fmt: skip
# A writer on another machine can be seen only by changes in the file's time and size, so we watch for this long.
_QUIET_SECONDS = 0.3
_PATIENCE_SECONDS = 3
_RECENT_SECONDS = 600


def has_temporary_name(name: str) -> bool:
    return any(part.endswith(_SUFFIXES) for part in name.lower().split("/"))


def _state(path: Path) -> tuple[int, float, int, int] | None:
    """Return a file's size, modification time, device and inode, or None if they cannot be read."""
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime, status.st_dev, status.st_ino
    return None


def _open_for_writing() -> set[tuple[int, int]]:
    """Return the device and inode of each file that is open for writing, in any process that this user can inspect."""
    files = (file for process in psutil.process_iter(["open_files"]) for file in process.info["open_files"] or ())
    return {state[2:] for file in files if getattr(file, "mode", "r") != "r" and (state := _state(Path(file.path)))}


def still_being_written(paths: Sequence[Path]) -> set[Path]:
    """Return the files that are still changing or open for writing, after a short wait for them to finish."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        states = {path: state for path in paths if (state := _state(path))}
        recent = {path: state for path, state in states.items() if time.time() - state[1] < _RECENT_SECONDS}
        if not recent:
            return set()
        open_for_writing = _open_for_writing()
        quiet_for = time.time() - max(changed for _, changed, *_ in recent.values())
        time.sleep(min(_QUIET_SECONDS, max(0.0, _QUIET_SECONDS - quiet_for)))
        busy = {
            path
            for path, state in recent.items()
            if (now := _state(path)) != state or (now and now[2:] in open_for_writing)
        }
        if not busy or time.monotonic() > deadline:
            return busy
        time.sleep(_QUIET_SECONDS)
