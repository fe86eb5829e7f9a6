"""List the examples, or copy one to a folder of its name."""

from argparse import ArgumentParser, Namespace
from typing import Any


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")


def run(arguments: Namespace) -> Any:
    from flowsheet.io.examples import Examples, example, list_examples

    if arguments.name is None:
        return Examples(examples=list_examples())
    model = example(arguments.name)
    return Examples(examples={arguments.name: list_examples()[arguments.name]}, model=str(model))
