"""Fit parameters to experiments."""

from argparse import ArgumentParser, Namespace
from typing import Any

import flowsheet as fs
from flowsheet.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", metavar="DATA", nargs="*", help="rows of steady states, or a file for each dynamic run")
    parser.add_argument(
        "--method", default="wls", help="wls (the default), contaminated, fair, huber, cauchy or welsch"
    )
    parser.add_argument("--starts", type=int, default=1, metavar="N", help="search from N points, and keep the best")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the seed that draws those points")
    parser.add_argument("--profile", action="store_true", help="add profile-likelihood intervals")
    parser.add_argument("--save-parameters", metavar="FILE", help="write the fitted values as YAML to include")
    options.add_reading(parser)


def run(arguments: Namespace) -> Any:
    with options.progress("evaluations") as progress:
        result = fs.estimate(
            fs.load(arguments.model),
            arguments.data,
            read=options.pairs(arguments.read, "--read"),
            progress=progress,
            **{name: getattr(arguments, name) for name in ("method", "starts", "seed", "profile")},
            **options.specifications(arguments),
        )
    if arguments.save_parameters:
        from flowsheet.io.specs_file import write_specs

        write_specs(arguments.save_parameters, result.settings, result.units, "The fitted parameters")
    return result
