"""Solve at points spread over given ranges, with exact sensitivities, to train a surrogate on."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--vary", action="append", required=True, metavar="NAME=LOW:HIGH", help="a range (repeats)")
    parser.add_argument("--of", action="append", required=True, help="a variable or an expression to keep (repeats)")
    parser.add_argument("--points", type=int, default=200, metavar="N", help="how many (default 200)")
    parser.add_argument("--seed", type=int, default=0)
    options.add_parallel(parser)


def run(arguments: Namespace) -> Any:
    vary = options.pairs(arguments.vary, "--vary")
    if len(vary) < len(arguments.vary):
        raise fs.InputError("--vary names one variable twice", "Give each variable one range.")
    settings = {name: getattr(arguments, name) for name in ("points", "seed", "workers", "scheduler")}
    with options.progress("points") as progress:
        plant = fs.load(arguments.model)
        return fs.sample(plant, vary, arguments.of, progress=progress, **settings, **options.specifications(arguments))
