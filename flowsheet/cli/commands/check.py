"""Check a model, and count its unknowns and equations."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)


def run(arguments: Namespace) -> Any:
    return fs.check(fs.load(arguments.model), **options.specifications(arguments))
