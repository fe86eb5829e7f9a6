"""Reconcile readings with the model, and find the faulty meters."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", metavar="DATA", nargs="?", help="the readings; without it, the meters' values")
    methods = "wls (the default), eliminate, compensate, contaminated, fair, huber, cauchy, welsch, ekf or mhe"
    parser.add_argument("--method", default="wls", help=methods)
    parser.add_argument(
        "--of", action="append", default=[], metavar="EXPRESSION", help="report it with its sigma (repeats)"
    )
    parser.add_argument("--average", metavar="PERIOD", help="reconcile the means over periods, such as 1h")
    parser.add_argument("--window", metavar="PERIOD", help="reconcile the means over a moving window")
    parser.add_argument("--estimate-noise", action="store_true", help="take sigmas and correlations from the data")
    parser.add_argument("--network", metavar="FILE", help="pass the readings through an autoassociative network")
    parser.add_argument("--save-state", metavar="FILE", help="write the last row's specifications as YAML to include")
    options.add_reading(parser)
    options.add_solver(parser)
    options.add_parallel(parser)


def run(arguments: Namespace) -> Any:
    names = ("method", "of", "average", "window", "estimate_noise", "network", "solver", "workers", "scheduler")
    with options.progress("rows") as progress:
        result = fs.reconcile(
            fs.load(arguments.model),
            arguments.data,
            read=options.pairs(arguments.read, "--read"),
            progress=progress,
            **{name: getattr(arguments, name) for name in names},
            **options.specifications(arguments),
        )
    if arguments.save_state:
        from flowsheet.io.specs_file import write_specs

        write_specs(arguments.save_state, result.settings, result.units, "The reconciled state")
    return result
