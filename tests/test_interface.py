"""Nothing that has been released is lost. The list is interface.txt: add to it, and never take from it.

A line names a member of a module, or of one of the sample objects below. A callable is followed by
its parameters, with ``=...`` on those that may be left out.
"""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from fluid import MMBM, FluidQueue
from qtoeplitz import QT, Progress, Symbol, solve_quadratic
from qtoeplitz.finite import GM1, MG1, QBD, MMatrix, solve_riccati
from randomwalk import MAP, Chain, Clock, Compensation, CyclicReduction, Kernel, Modes, PhaseType, models
from randomwalk._cli.command import main

LINES = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
REFERENCE = Path(__file__).parent.parent / "docs" / "reference"
FLAGS = [line.split()[1:] for line in LINES if line.startswith("$")]
MEMBERS = [line for line in LINES if line and not line.startswith("$")]


def make_samples():
    walk, qbd, generator = models.jsq(0.5), QBD([[2]], [[-3]], [[1]]), [[-1, 1], [1, -1]]
    queue, mmbm = FluidQueue(generator, [1, -2]), MMBM(generator, [1, -2], [1, 0])
    laws = {f"{name}_law": walk.stationary(method=name) for name in ("compensation", "kernel", "cr")}
    mg1, gm1, chain = MG1([4, -5, 0, 1]), GM1([3, -7, 0, 4]), Chain(lambda n: {n + 1: 0.25, n - 1: 0.5 * (n > 0)}, 0)
    return laws | {
        "modes": Modes(),
        "chain": chain,
        "path": chain.simulate(1, rng=0),
        "chain_law": chain.stationary(),
        "laws": chain.transient([1, 2]),
        "marginals": chain.transient([1, 2]).marginal(0),
        "time": chain.passage_time(lambda n: n > 1),
        "steps": Chain(lambda n: {n + 1: 0.5}, 0, "discrete").passage_time(lambda n: n > 1),
        "model": models.tandem(1, (2, 3)),
        "phase_type": PhaseType.erlang(2, 1),
        "clock": Clock(PhaseType.erlang(2, 1)),
        "stream": MAP([[-1]], [[1]]),
        "mg1": mg1,
        "gm1": gm1,
        "mg1_solution": mg1.solve(),
        "gm1_solution": gm1.solve(),
        "mg1_law": mg1.stationary(),
        "symbol": Symbol({0: 1}),
        "operator": QT({0: 1}),
        "progress": Progress(1, 0.5, None),
        "quadratic_solution": solve_quadratic([[2]], [[-3]], [[1]]),
        "m_matrix": MMatrix([[0]], [1], [1]),
        "qbd": qbd,
        "qbd_solution": qbd.solve(),
        "qbd_law": qbd.stationary(),
        "riccati_solution": solve_riccati([[2]], [[1]], [[1]], [[2]]),
        "walk": walk,
        "stability": walk.stability(),
        "blocks": walk.blocks(),
        "compensation": Compensation(),
        "kernel": Kernel(),
        "cyclic_reduction": CyclicReduction(),
        "series": laws["compensation_law"].series[0],
        "marginal": laws["kernel_law"].marginal(0),
        "thick_law": models.jackson(servers=(2, 2)).stationary(),
        "queue": queue,
        "returns": queue.return_probabilities(),
        "level_law": queue.stationary(),
        "level_time": queue.passage_time(1, 0),
        "mmbm": mmbm,
        "pair": mmbm.invariant_pair(),
        "triplet": mmbm.invariant_pair().triplet,
    }


@pytest.fixture(scope="module")
def samples():
    return make_samples()


def refusal(function, parameters):
    """Why some call that fits these parameters would not fit the function, or None."""
    old = inspect.signature(eval(f"lambda {parameters}: None")).parameters
    new = inspect.signature(function).parameters
    for position, (name, before) in enumerate(old.items()):
        if name not in new or new[name].kind != before.kind:
            return f"{name} is gone, or of another kind"
        if before.kind <= before.VAR_POSITIONAL and list(new).index(name) != position:
            return f"{name} has moved"
        if before.default is not before.empty and new[name].default is before.empty:
            return f"{name} has lost its default"
    for name, added in new.items():
        variadic = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        if name not in old and added.default is added.empty and not variadic:
            return f"{name} is new, and required"
    return None


def lost(line, samples):
    path, _, parameters = line.partition("(")
    owners, _, name = path.rpartition(".")
    for key in owners.split("|"):
        owner = samples[key] if key in samples else importlib.import_module(key)
        if not hasattr(owner, name) or name not in getattr(owner, "__all__", [name]):
            return f"{key} has no {name}"
        if parameters and (reason := refusal(getattr(owner, name), parameters[:-1])):
            return f"{key}.{name}: {reason}"
    return None


def test_every_released_name_and_parameter_is_there(samples):
    assert [reason for line in MEMBERS if (reason := lost(line, samples))] == []


def has_entry(key, name, samples, entries):
    """Whether the reference shows a name: under its own heading, or in the entry of its module or of its class."""
    if key not in samples:
        module = importlib.import_module(key)
        return module in entries or getattr(module, name) in entries
    kind = type(samples[key])
    member = inspect.getattr_static(kind, name, None)
    is_described = hasattr(member, "__get__") and inspect.getdoc(getattr(kind, name))
    is_listed = re.search(rf"^([\w, ]*, )?{name}\b[\w, ]*( : .*)?$|`{name}`", inspect.getdoc(kind), re.MULTILINE)
    return kind in entries and bool(is_described or is_listed)


def test_every_released_name_has_its_entry_in_the_reference(samples):
    text = "".join(page.read_text(encoding="utf-8") for page in REFERENCE.glob("*.md"))
    entries = [pkgutil.resolve_name(path) for path in re.findall(r"^::: (.+)$", text, re.MULTILINE)]
    paths = [line.partition("(")[0].rpartition(".") for line in MEMBERS]
    names = {(key, name) for keys, _, name in paths for key in keys.split("|") if not name.startswith("__")}
    assert sorted(pair for pair in names if not has_entry(*pair, samples, entries)) == []


@pytest.mark.parametrize("words", FLAGS, ids=lambda words: words[0])
def test_every_released_flag_is_there(words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([words[0], "--help"])
    assert set(words[1:]) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda a, b=1, *, tol=1: None, True),
        (lambda a, b=1, c=2, *, more=1, tol=1: None, True),
        (lambda a, b=1, *, tolerance=1: None, False),
        (lambda a, c=2, b=1, *, tol=1: None, False),
        (lambda a, b, *, tol=1: None, False),
        (lambda a, *, b=1, tol=1: None, False),
        (lambda a, b=1, *, tol=1, more: None, False),
    ],
)
def test_additions_pass_and_losses_fail(function, kept):
    assert (refusal(function, "a, b=..., *, tol=...") is None) == kept
