"""Run the `control:` section's scenario under each controller, and compare them."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--controller", action="append", default=[], metavar="NAME", help="run only this (repeats)")


def run(arguments: Namespace) -> Any:
    with options.progress("samples") as progress:
        plant, specifications = fs.load(arguments.model), options.specifications(arguments)
        return fs.control(plant, controller=arguments.controller, progress=progress, **specifications)
