"""Parse the command line, and solve the model at each point asked for."""

import argparse
import inspect
import itertools
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from qtoeplitz._base import InvalidInputError, QToeplitzError, TooLargeError, UnstableError, require

from .. import plot
from .._laws import StationaryLaw
from .._methods import SOLVERS
from .._walk import Walk
from . import report
from .catalogue import MODELS, measures

_PROGRAM = "python -m randomwalk"
_MAX_POINTS = 100_000
_EXAMPLES = f"""examples:
  {_PROGRAM} jsq --rho 0.9
  {_PROGRAM} jackson --arrivals 1,1 --services 1,1 --servers 2,3 --plot law.png
  {_PROGRAM} jsq --rho 0.5 0.9 0.99 --csv

Several values for an option give a sweep, over every combination."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInputError(f"{message}; see --help")


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    description = "Compute the stationary law of a two-queue model, and print its measures."
    parser = _Parser(prog=_PROGRAM, description=description, epilog=_EXAMPLES, formatter_class=raw)
    commands = parser.add_subparsers(title="models", metavar="MODEL", required=True)
    for name, model in MODELS.items():
        doc = (inspect.getdoc(model.build) or name).replace("``", "")
        aliases = [name.replace("_", "-")] if "_" in name else []
        command = commands.add_parser(
            name,
            aliases=aliases,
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
        command.add_argument("--method", choices=["auto", *SOLVERS], default="auto", help="(default: auto)")
        command.add_argument(
            "--tails",
            nargs="+",
            type=int,
            default=[1, 10, 50],
            metavar="K",
            help="report P(X > K) (default: 1 10 50)",
        )
        formats = command.add_mutually_exclusive_group()
        formats.add_argument("--json", action="store_true", help="print JSON, with every digit")
        formats.add_argument("--csv", action="store_true", help="print CSV, with every digit")
        command.add_argument("--plot", metavar="FILE", help="draw the law, or a sweep's means (needs the plot extra)")
    return parser


def _values(option: str, words: Sequence[str], pair: bool) -> list[Any]:
    """The values of an option. A pair may be written as 1,2 or as 1 2."""
    kind = int if option == "servers" else float
    try:
        groups = [[kind(part) for part in word.split(",")] for word in words]
    except ValueError:
        raise InvalidInputError(
            f"--{option} takes {'integers' if kind is int else 'numbers'}, not {' '.join(words)!r}"
        ) from None
    sizes = {len(group) for group in groups}
    numbers = [number for group in groups for number in group]
    if not pair:
        if sizes != {1}:
            raise InvalidInputError(f"--{option} takes single numbers, with a decimal point and spaces between them")
        return numbers
    if sizes not in ({1}, {2}) or len(numbers) % 2:
        raise InvalidInputError(f"--{option} takes pairs of numbers, such as 1,2, not {' '.join(words)!r}")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _solve(arguments: argparse.Namespace, walk: Walk, result: report.Result) -> StationaryLaw:
    """Add a walk's measures to its result."""
    result["stability"] = walk.stability().kind
    law = walk.stationary(method=arguments.method)
    result |= {"method": law.method, **measures(arguments.model, law, arguments.tails)}
    return law


def _new_figure(path: str, width: float) -> Any:
    """A figure to be saved at this path, which is checked before any work is done."""
    figure = require("matplotlib.figure").Figure(figsize=(width, 4), layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise InvalidInputError(f"--plot needs a file name that ends in one of {', '.join(formats)}, not {path!r}")
    if not Path(path).parent.is_dir():
        raise InvalidInputError(f"--plot cannot write {path!r}, as its folder does not exist")
    return figure


def _draw_law(figure: Any, walk: Walk, law: StationaryLaw, labels: tuple[str, str]) -> None:
    first, second, third = figure.subplots(1, 3)
    for ax in (plot.transitions(walk, ax=first), plot.heatmap(law, ax=second)):
        ax.set(xlabel=labels[0], ylabel=labels[1])
    plot.tails(law, labels=labels, ax=third)


def _draw_sweep(figure: Any, results: Sequence[report.Result], varying: Sequence[str], labels: tuple[str, str]) -> None:
    ax = figure.subplots()
    results = sorted(results, key=lambda result: [result[option] for option in varying])
    places = [result[varying[0]] for result in results]
    if len(varying) > 1 or isinstance(places[0], tuple):
        places = [" ".join(str(result[option]) for option in varying) for result in results]
        ax.tick_params(axis="x", labelrotation=60)
    for label in labels:
        ax.plot(places, [result.get(f"mean {label}", math.nan) for result in results], "o-", label=label)
    ax.set(xlabel=", ".join(varying), ylabel="mean")
    ax.legend()


def _run(arguments: argparse.Namespace) -> None:
    model = MODELS[arguments.model]
    grid = {
        option: _values(option, getattr(arguments, option), isinstance(parameter.default, tuple))
        for option, parameter in inspect.signature(model.build).parameters.items()
    }
    if (count := math.prod(map(len, grid.values()))) > _MAX_POINTS:
        raise TooLargeError(f"the sweep has {count:,} points, and the limit is {_MAX_POINTS:,}")
    varying = [option for option, values in grid.items() if len(values) > 1]
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    runs = [(model.build(**point), {"model": arguments.model, **point}) for point in points]
    figure = _new_figure(arguments.plot, 6 if varying else 13) if arguments.plot else None
    results = [result for _, result in runs]
    for walk, result in report.with_progress(runs):
        try:
            law = _solve(arguments, walk, result)
        except QToeplitzError as error:
            if not varying:
                raise
            result["note"] = "unstable" if isinstance(error, UnstableError) else str(error)
    if arguments.json:
        report.print_json(results if varying else results[0])
    elif arguments.csv:
        report.print_csv(results)
    elif varying:
        report.print_table(results, varying)
    else:
        report.print_one(results[0], list(grid))
    if figure is not None:
        if varying:
            _draw_sweep(figure, results, varying, model.coordinates)
        else:
            _draw_law(figure, walk, law, model.coordinates)
        figure.savefig(arguments.plot)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 2 for bad input, 1 for any other failure."""
    try:
        _run(_parser().parse_args(argv))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as ``head`` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (QToeplitzError, ImportError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InvalidInputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0
