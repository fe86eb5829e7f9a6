"""Compiling a CasADi function to machine code, where there is a C compiler.

The C holds only numbers and operations, never a user's text. Libraries are cached under the hash of their source, in
a folder that only the user can write to.
"""

from __future__ import annotations

import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import casadi as ca

from flowsheet.core.errors import InputError
from flowsheet.core.files import cache_folder, replacing

_FLAGS = [
    "-O1",
    "-shared",
    "-fPIC",
    "-fno-math-errno",
    "-ffp-contract=off",
]  # the interpreter's arithmetic, bit for bit
_MOST_SECONDS = 300
_MOST_LIBRARIES = 50


def compiled(function: ca.Function) -> ca.Function:
    """The same function in machine code, or `function` itself if that cannot be had."""
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None or os.name != "posix":
        return function
    generator = ca.CodeGenerator("kernel")
    generator.add(function)
    source = generator.dump()
    key = hashlib.sha256("\n".join([source, *_FLAGS, platform.machine(), platform.system()]).encode()).hexdigest()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            library = (_private_folder() or Path(scratch)) / f"{key[:40]}.so"
            if not _is_intact(library):
                _build(compiler, source, Path(scratch), library)
            return ca.external(function.name(), str(library))
    except (OSError, RuntimeError, InputError, subprocess.SubprocessError):
        return function


def _private_folder() -> Path | None:
    folder = cache_folder() / "kernels"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    status = folder.lstat()
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if is_private and os.access(folder, os.W_OK) else None


def _is_intact(library: Path) -> bool:
    """Loading a truncated library would crash the process, so each one ends with the hash of the rest."""
    content = library.read_bytes() if library.is_file() else b""
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _build(compiler: str, source: str, scratch: Path, library: Path) -> None:
    (scratch / "kernel.c").write_text(source, encoding="ascii")
    command = [compiler, *_FLAGS, "kernel.c", "-o", "kernel.so", "-lm"]
    subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=_MOST_SECONDS)
    content = (scratch / "kernel.so").read_bytes()
    with replacing(library) as temporary:
        temporary.write_bytes(content + hashlib.sha256(content).digest())
    for old in sorted(library.parent.glob("[!.]*.so"), key=os.path.getmtime)[:-_MOST_LIBRARIES]:
        old.unlink(missing_ok=True)
