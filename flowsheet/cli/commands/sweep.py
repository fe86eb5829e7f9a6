"""Solve over a range of one specification, or a grid of several."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options
from flowsheet.core.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    text = "a range, whose ends may have a unit (repeats, for a grid)"
    parser.add_argument("--vary", action="append", required=True, metavar="NAME=LOW:HIGH:COUNT", help=text)
    parser.add_argument("--of", action="append", default=[], help="keep only this variable or expression (repeats)")
    options.add_parallel(parser)


def run(arguments: Namespace) -> Any:
    vary = options.pairs(arguments.vary, "--vary")
    if len(vary) < len(arguments.vary):
        raise InputError("--vary names one variable twice", "Give each variable one range.")
    with options.progress("points") as progress:
        return fs.sweep(
            fs.load(arguments.model),
            vary,
            of=arguments.of,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            progress=progress,
            **options.specifications(arguments),
        )
