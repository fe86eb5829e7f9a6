"""Writing a file so that an interruption never leaves half of it, and the place for cached files."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flowsheet.core.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block ends without an error."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        scratch.touch(exist_ok=False)
        try:
            yield scratch
            if target.is_file():
                scratch.chmod(target.stat().st_mode)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        advice = "Check that the folder exists, and that no other program holds the file open."
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}", advice) from None


def cache_folder() -> Path:
    """$FLOWSHEET_CACHE, or the user's cache folder. It may not exist, and can be deleted at any time."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("FLOWSHEET_CACHE") or user_cache_path("flowsheet", appauthor=False))
