"""The options that several commands share."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from flowsheet.core.errors import InputError

if TYPE_CHECKING:
    from flowsheet.core.results import Progress

_QUIET_SECONDS = 2.0
_LOG_SECONDS = 15.0


def add_model(parser: argparse.ArgumentParser) -> None:
    """MODEL, --set, --free and -o."""
    parser.add_argument("model", metavar="MODEL", help="a YAML model file")
    add_specifications(parser)
    add_output(parser)


def add_specifications(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="fix a variable (repeats)")
    parser.add_argument("--free", action="append", default=[], metavar="NAME", help="free a variable (repeats)")


def add_output(parser: argparse.ArgumentParser) -> None:
    kinds = ".csv, .xlsx, .parquet, .json or an .html report"
    parser.add_argument("-o", "--output", action="append", default=[], metavar="FILE", help=f"write {kinds} (repeats)")


def add_reading(parser: argparse.ArgumentParser) -> None:
    text = "settle what a data file leaves open, as in decimal=, (repeats)"
    parser.add_argument("--read", action="append", default=[], metavar="KEY=VALUE", help=text)


def add_solver(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solver", choices=["ipopt", "cyipopt"], help="use the bundled IPOPT, or your own build")


def add_parallel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="spread the work over N local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster")


def pairs(entries: Iterable[str], option: str) -> dict[str, str]:
    """NAME=VALUE entries as a mapping."""
    result = {}
    for entry in entries:
        name, equals, value = entry.partition("=")
        if not (equals and name.strip() and value):
            raise InputError(f"{option} needs NAME=VALUE, not `{entry}`", "Quote it if the value holds a space.")
        result[name.strip()] = value.strip() or value
    return result


def specifications(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `set` and `free` arguments of a job."""
    return {"set": pairs(arguments.set, "--set"), "free": arguments.free}


@contextmanager
def progress(things: str) -> Iterator[Progress]:
    """A counter on standard error, which appears only if the work takes a while."""
    started, is_terminal = time.monotonic(), sys.stderr.isatty()
    due = started + (_QUIET_SECONDS if is_terminal else _LOG_SECONDS)

    def update(done: int, total: int | None) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + (0.2 if is_terminal else _LOG_SECONDS)
            text = f"{done:,} {things}"
            if total and done:
                text = f"{done:,} of {total:,} {things}, about {(now - started) * (total - done) / done:.0f} s left"
            print(f"\r{text:70}" if is_terminal else text, end="" if is_terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if is_terminal and time.monotonic() - started > _QUIET_SECONDS:
            print(f"\r{'':70}\r", end="", file=sys.stderr)
