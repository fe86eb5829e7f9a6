"""Find the best steady state, as the model's `optimize` section describes it."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)


def run(arguments: Namespace) -> Any:
    return fs.optimize(fs.load(arguments.model), solver=arguments.solver, **options.specifications(arguments))
