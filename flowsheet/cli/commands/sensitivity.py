"""Give exact derivatives of the steady state."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--of", action="append", required=True, help="a variable or an expression (repeats)")
    parser.add_argument("--wrt", action="append", required=True, help="a fixed variable (repeats)")
    parser.add_argument("--order", type=int, choices=[1, 2], default=1, help="2 adds the Hessian")


def run(arguments: Namespace) -> Any:
    plant = fs.load(arguments.model)
    return fs.sensitivity(
        plant, arguments.of, arguments.wrt, order=arguments.order, **options.specifications(arguments)
    )
