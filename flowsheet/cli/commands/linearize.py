"""Give the linear model at the steady state, with its poles and gains."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--inputs", action="append", default=[], metavar="NAME", help="a fixed variable (repeats)")
    parser.add_argument("--outputs", action="append", default=[], metavar="NAME", help="an output (repeats)")
    parser.add_argument("--initial", action="store_true", help="linearise where a simulation starts")


def run(arguments: Namespace) -> Any:
    plant = fs.load(arguments.model)
    return fs.linearize(
        plant, arguments.inputs, arguments.outputs, initial=arguments.initial, **options.specifications(arguments)
    )
