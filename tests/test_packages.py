"""What the packages export and import, and their plots."""

import ast
import doctest
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fluid.plot
import qtoeplitz.plot
import randomwalk.plot
from qtoeplitz import QT, QToeplitzError
from randomwalk import models

ROOT, PACKAGES = Path(__file__).parent.parent, ("qtoeplitz", "randomwalk", "fluid")
MODULES = "qtoeplitz qtoeplitz.finite qtoeplitz.plot randomwalk randomwalk.models randomwalk.plot fluid fluid.plot"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", MODULES.split())
def test_every_public_name_has_a_docstring_with_an_example(name):
    module = importlib.import_module(name)
    for item in (getattr(module, exported) for exported in module.__all__):
        members = inspect.getmembers(item, lambda m: inspect.isfunction(m) or isinstance(m, property))
        documented = [item] + [member for key, member in members if inspect.isclass(item) and key[0] != "_"]
        assert [member for member in documented if not inspect.getdoc(member)] == []
        assert ">>>" in item.__doc__, item


@pytest.mark.parametrize("package", PACKAGES)
def test_the_examples_in_docstrings_run_as_they_are_printed(package):
    paths = [path.relative_to(ROOT) for path in (ROOT / package).rglob("*.py") if b">>>" in path.read_bytes()]
    runner = doctest.DocTestRunner()
    for path in paths:
        module = importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__"))
        for example in doctest.DocTestFinder().find(module, globs={}):
            runner.run(example)
    assert runner.tries and not runner.failures


def test_all_three_packages_export_the_same_errors():
    names = [name for name in qtoeplitz.__all__ if name.endswith("Error")]
    assert len(names) == 7
    for name in names:
        assert getattr(qtoeplitz, name) is getattr(randomwalk, name) is getattr(fluid, name)
        assert issubclass(getattr(qtoeplitz, name), QToeplitzError)


@pytest.mark.parametrize(
    ("package", "others"), [("qtoeplitz", "randomwalk fluid"), ("randomwalk", "fluid"), ("fluid", "randomwalk")]
)
def test_imports_run_one_way_and_stay_light(package, others):
    code = f"import sys, {package}, {package}.plot; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {*others.split(), "matplotlib", "scipy.optimize", "scipy.stats", "scipy.signal"} & set(loaded)


def test_other_folders_are_imported_through_their_lists():
    reached = []
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                target = (path.parents[node.level - 1] if node.level else ROOT).joinpath(*node.module.split("."))
                if target.with_suffix(".py").exists() and target.parent not in path.parents:
                    reached.append((path.name, node.module))
    assert reached == []


def test_the_spectrum_shows_the_curve_and_the_eigenvalue():
    ax = plt.subplots()[1]
    assert qtoeplitz.plot.spectrum(QT({1: 1}, [[3]]) + QT({-1: 1}), ax=ax) is ax
    curve, dots = (line.get_xdata() for line in ax.lines)
    assert [curve.min(), curve.max(), *dots] == pytest.approx([-2, 2, 10 / 3])


def test_plots_of_a_walk_show_its_numbers():
    walk = models.jackson((1, 1), (2, 4), (0, 0))
    law, k = walk.stationary(), np.arange(6)
    assert {text.get_text() for text in randomwalk.plot.transitions(walk).texts} == {"", "1", "2", "4"}
    mesh = randomwalk.plot.heatmap(law, (6, 3)).collections[0].get_array().reshape(3, 6)
    np.testing.assert_allclose(mesh, 0.375 * np.outer(0.25 ** k[:3], 0.5**k), rtol=1e-12)
    lines = [line.get_ydata() for line in randomwalk.plot.tails(law, 6).lines]
    np.testing.assert_allclose(lines, [0.5 ** (k + 1), 0.25 ** (k + 1)], rtol=1e-12)


def test_the_level_tail_of_a_fluid_queue():
    x, y = fluid.plot.tails(fluid.FluidQueue([[-2, 2], [1, -1]], [1, -1]).stationary()).lines[0].get_data()
    np.testing.assert_allclose(y, 2 / 3 * np.exp(-x), rtol=1e-12)


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        randomwalk.plot.transitions(models.jsq(0.5))


def test_a_plot_of_a_law_sends_a_time_to_its_own_plot():
    with pytest.raises(QToeplitzError, match="plot.time_tail"):
        randomwalk.plot.tails(models.tandem(1, [2, 3]).sojourn_time())
