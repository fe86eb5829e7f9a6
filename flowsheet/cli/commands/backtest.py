"""Forecast a record from fits to its earlier rows, and compare hybrid, first principles and a plain network."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", metavar="DATA", help="a CSV, Excel or Parquet file, in time order")
    parser.add_argument("--first", metavar="ROWS", help="the rows of the first fit, as 150 or 15%% (default 50%%)")
    parser.add_argument("--ahead", metavar="ROWS", help="the rows to forecast from each fit (default 10%%)")
    parser.add_argument("--window", metavar="ROWS", help="fit to only this many last rows (default: all earlier)")
    parser.add_argument("--seed", type=int, default=0)
    options.add_reading(parser)


def run(arguments: Namespace) -> Any:
    settings = {name: getattr(arguments, name) for name in ("first", "ahead", "window", "seed")}
    settings.update(options.specifications(arguments), read=options.pairs(arguments.read, "--read"))
    with options.progress("fits") as progress:
        return fs.backtest(fs.load(arguments.model), arguments.data, progress=progress, **settings)
