"""Parse the command line, and solve the model at each point asked for."""

import argparse
import inspect
import itertools
import math
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from qtoeplitz._base import InvalidInputError, QToeplitzError, TooLargeError, UnstableError

from .._laws import StationaryLaw
from .._methods import SOLVERS
from .._walk import Walk
from . import figures, report
from .catalogue import MODELS, measures
from .numbers import read_values
from .streams import show, tell

_PROGRAM = "python -m randomwalk"
_MAX_POINTS = 100_000
_EXAMPLES = f"""examples:
  {_PROGRAM} jsq --rho 0.9
  {_PROGRAM} jackson --arrivals 1,1 --services 1,1 --servers 2,3 --plot law.png
  {_PROGRAM} jsq --rho 0.5 0.9 0.99 --csv

A number may be written as 0.9, 9/10 or 90%.
Several values for an option give a sweep, over every combination."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInputError(f"{message}; see --help")

    def print_help(self, file: Any = None) -> None:
        show(self.format_help())


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    description = "Compute the stationary law of a two-queue model, and print its measures."
    parser = _Parser(prog=_PROGRAM, description=description, epilog=_EXAMPLES, formatter_class=raw)
    commands = parser.add_subparsers(title="models", metavar="MODEL", required=True)
    for name, model in MODELS.items():
        doc = (inspect.getdoc(model.build) or name).replace("``", "")
        command = commands.add_parser(
            name,
            help=doc.splitlines()[0],
            description=doc,
            epilog=_EXAMPLES,
            formatter_class=raw,
        )
        command.set_defaults(model=name)
        for option, parameter in inspect.signature(model.build).parameters.items():
            required, pair = parameter.default is parameter.empty, isinstance(parameter.default, tuple)
            default = None if required else ",".join(map(str, parameter.default if pair else [parameter.default]))
            text = model.options[option] + ("" if required else f" (default: {default})")
            metavar = "A,B" if pair else "X"
            command.add_argument(
                f"--{option}", nargs="+", metavar=metavar, required=required, default=[default], help=text
            )
        command.add_argument(
            "--method", type=str.lower, choices=["auto", *SOLVERS], default="auto", help="(default: auto)"
        )
        command.add_argument(
            "--tails",
            nargs="+",
            default=["1", "10", "50"],
            metavar="K",
            help="report P(X > K) (default: 1 10 50)",
        )
        formats = command.add_mutually_exclusive_group()
        formats.add_argument("--json", action="store_true", help="print JSON, with every digit")
        formats.add_argument("--csv", action="store_true", help="print CSV, with every digit")
        command.add_argument("--plot", metavar="FILE", help="draw the law, or a sweep's means (needs the plot extra)")
    return parser


def _parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments. The model may be typed in any case, and with hyphens."""
    name = words[0].lower().replace("-", "_") if words else None
    arguments = _parser().parse_args([name, *words[1:]] if name in MODELS else words)
    arguments.tails = read_values("tails", arguments.tails, whole=True)
    return arguments


def _message(error: Exception) -> str:
    """The library's message, with its advice in the terms of the command line."""
    text = re.sub(r"stationary\(method='(\w+)'\)|method='(\w+)'", r"--method \1\2", str(error))
    return text.replace("Pass method=", "From Python, pass method=")


def _solve(arguments: argparse.Namespace, walk: Walk, result: report.Result) -> StationaryLaw:
    """Add a walk's measures to its result."""
    result["stability"] = walk.stability().kind
    law = walk.stationary(method=arguments.method)
    result |= {"method": law.method, **measures(arguments.model, law, arguments.tails)}
    return law


def _run(arguments: argparse.Namespace) -> None:
    model = MODELS[arguments.model]
    grid = {
        option: read_values(
            option, getattr(arguments, option), pair=isinstance(parameter.default, tuple), whole=option == "servers"
        )
        for option, parameter in inspect.signature(model.build).parameters.items()
    }
    if (count := math.prod(map(len, grid.values()))) > _MAX_POINTS:
        raise TooLargeError(f"the sweep has {count:,} points, and the limit is {_MAX_POINTS:,}; split it")
    varying = [option for option, values in grid.items() if len(values) > 1]
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    runs = [(model.build(**point), {"model": arguments.model, **point}) for point in points]
    figure = figures.new_figure(arguments.plot, 6 if varying else 13) if arguments.plot else None
    results = [result for _, result in runs]
    for walk, result in report.with_progress(runs):
        try:
            law = _solve(arguments, walk, result)
        except QToeplitzError as error:
            if not varying:
                raise
            result["note"] = "unstable" if isinstance(error, UnstableError) else _message(error)
    if arguments.json:
        text = report.as_json(results if varying else results[0])
    elif arguments.csv:
        text = report.as_csv(results)
    else:
        text = report.as_table(results, varying) if varying else report.as_list(results[0], list(grid))
    try:
        show(text)
    finally:  # the numbers and the figure do not depend on each other
        if figure is not None:
            if varying:
                figures.draw_sweep(figure, results, varying, model.coordinates)
            else:
                figures.draw_law(figure, walk, law, model.coordinates)
            figures.save(figure, arguments.plot)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 2 for bad input, 1 for any other failure."""
    try:
        _run(_parse(sys.argv[1:] if argv is None else argv))
    except (QToeplitzError, ImportError, OSError) as error:
        tell(f"error: {_message(error)}\n")
        return 2 if isinstance(error, InvalidInputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0
