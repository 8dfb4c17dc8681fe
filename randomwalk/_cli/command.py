"""Parse the command line, and solve the model at each point asked for."""

import argparse
import inspect
import itertools
import math
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from qtoeplitz import InvalidInputError, QToeplitzError, TooLargeError, UnstableError

from .._budget import reporting
from .._chain import Chain
from .._laws import ChainLaw
from .._solvers import METHODS, WALK_METHODS
from .._walk import Walk
from . import figures, report
from .catalogue import MODELS, measures, sojourn_times, time_measures
from .numbers import read_values
from .streams import show, tell

_PROGRAM = "python -m randomwalk"
_MAX_POINTS = 100_000
_EXAMPLES = f"""examples:
  {_PROGRAM} jsq --rho 0.9
  {_PROGRAM} jackson --arrivals 1,1 --services 1,1 --servers 2,3 --plot law.png
  {_PROGRAM} shortest_queue --arrival 2.4 --services 1,2 --sojourn
  {_PROGRAM} tandem --arrival 0.8 --services 1,1,1,1,1,1 --rooms inf,9,9,9,9,9 --tol 1e-3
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
    description = "Compute the stationary law of a queueing model, and print its measures."
    parser = _Parser(prog=_PROGRAM, description=description, epilog=_EXAMPLES, formatter_class=raw)
    commands = parser.add_subparsers(title="models", metavar="MODEL", required=True)
    for name, model in MODELS.items():
        doc = (inspect.getdoc(model.build) or name).replace("``", "").partition("\nParameters\n")[0]
        summary = doc.splitlines()[0]
        command = commands.add_parser(name, help=summary, description=doc, epilog=_EXAMPLES, formatter_class=raw)
        command.set_defaults(model=name)
        for option, parameter in inspect.signature(model.build).parameters.items():
            required, sizes = parameter.default is parameter.empty, model.sizes(option)
            given: Any = [] if required or parameter.default is None else np.ravel(np.array(parameter.default, object))
            default = ",".join(map(str, given)) or None
            text = model.options[option] + ("" if required else f" (default: {default or 'all inf'})")
            metavar = {1: "X", 2: "A,B"}.get(sizes[-1], "A,B,...")
            command.add_argument(
                f"--{option}", nargs="+", metavar=metavar, required=required, default=[default], help=text
            )
        methods = ["auto", *(WALK_METHODS if model.coordinates else METHODS)]
        command.add_argument("--method", type=str.lower, choices=methods, default="auto", help="(default: auto)")
        if not model.coordinates:
            command.add_argument("--tol", default="1e-6", help="the relative error that is accepted (default: 1e-6)")
            command.add_argument(
                "--sojourn", action="store_true", help="report the mean and percentiles of a job's time in the system"
            )
        command.add_argument(
            "--tails", nargs="+", default=["1", "10", "50"], metavar="K", help="report P(X > K) (default: 1 10 50)"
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
    if hasattr(arguments, "tol"):
        arguments.tol, *more = read_values("tol", [arguments.tol])
        if more:
            raise InvalidInputError("--tol takes one number")
    return arguments


def _message(error: Exception) -> str:
    """The library's message, with its advice in the terms of the command line."""
    text = re.sub(r"stationary\(method='(\w+)'\)|method='(\w+)'", r"--method \1\2", str(error))
    text = re.sub(r"\btol=", "--tol ", text).replace("a tol such as", "a --tol such as")
    return text.replace("Pass method=", "From Python, pass method=")


def _solve(
    arguments: argparse.Namespace, system: Walk | Chain, result: report.Result, status: report.Status
) -> tuple[ChainLaw, dict[str, Any]]:
    """Add a model's measures to its result. Return its law, and those of the times that were asked for."""
    result["stability"] = system.stability().kind
    options = {} if isinstance(system, Walk) else {"tol": arguments.tol, "callback": status}
    law: ChainLaw = system.stationary(method=arguments.method, **options)
    result |= {"method": law.method, **measures(arguments.model, law, arguments.tails, options.get("tol", 0))}
    times = sojourn_times(arguments.model, system, law, arguments.tol) if getattr(arguments, "sojourn", False) else {}
    result |= time_measures(times)
    return law, times


def _run(arguments: argparse.Namespace) -> None:
    model = MODELS[arguments.model]
    grid = {
        option: read_values(option, words, sizes=model.sizes(option), whole=option == "servers")
        for option in inspect.signature(model.build).parameters
        if (words := getattr(arguments, option)) != [None]
    }
    if (count := math.prod(map(len, grid.values()))) > _MAX_POINTS:
        raise TooLargeError(f"the sweep has {count:,} points, and the limit is {_MAX_POINTS:,}; split it")
    varying = [option for option, values in grid.items() if len(values) > 1]
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    runs = [(model.build(**point), {"model": arguments.model, **point}) for point in points]
    figure = figures.new_figure(arguments.plot, 6 if varying else 13) if arguments.plot else None
    results = [result for _, result in runs]
    with report.Status(len(runs)) as status, reporting(status):
        for status.done, (system, result) in enumerate(runs):  # noqa: B020
            status.draw()
            try:
                law, times = _solve(arguments, system, result, status)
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
                figures.draw_sweep(
                    figure, results, varying, model.coordinates or [f"q{k}" for k in range(model.sizes("services")[-1])]
                )
            else:
                figures.draw_law(figure, system, law, model.labels(law), times)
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
