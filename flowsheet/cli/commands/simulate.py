"""Follow a model through time."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", nargs="?", metavar="DATA", help="a file of inputs over time")
    parser.add_argument("--until", metavar="TIME", help="when to stop")
    parser.add_argument("--every", metavar="TIME", help="how often to report")
    options.add_reading(parser)


def run(arguments: Namespace) -> Any:
    return fs.simulate(
        fs.load(arguments.model),
        arguments.data,
        until=arguments.until,
        every=arguments.every,
        read=options.pairs(arguments.read, "--read"),
        **options.specifications(arguments),
    )
