"""Every example, and every Python block of the README and the docs, runs. The gallery has its own tests."""

import re
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from distributed import Client

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SWEEP = ROOT / "examples" / "parallel_sweep.py"


def text_of(path):
    return path.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", [p for p in sorted(ROOT.glob("examples/*.py")) if p != SWEEP], ids=lambda p: p.stem)
def test_examples_print_a_table_and_save_their_figures(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    variables = runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output.count("\n") >= 3 and not re.search(r"\bnan\b", output)
    assert bool(list(Path().glob("*.png"))) == ("savefig" in text_of(script))
    if script.stem == "transient_mm1":
        assert max(variables["errors"]) < 1e-12  # against the formula in Bessel functions


def test_the_sweep_runs_on_processes():
    output = subprocess.run([sys.executable, SWEEP], capture_output=True, text=True, check=True).stdout
    assert output.count("unstable") == 1 and "1.500000" in output


def test_the_sweep_gives_the_same_bits_on_a_dask_cluster():
    sweep, chains = map(runpy.run_path(str(SWEEP)).get, ("sweep", "sweep_chains"))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        remote, times = sweep(client.get_executor()), chains(client.get_executor())
    with ThreadPoolExecutor(1) as pool:
        local = sweep(pool)
        assert times == chains(pool)
    windows = [{point: law and law[:5, :5].tolist() for point, law in laws.items()} for laws in (remote, local)]
    assert windows[0] == windows[1] and windows[0][1.2, 0.0] is None


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(text_of(page)) and page.stem != "gallery"],
    ids=name_of,
)
def test_documented_blocks_run_and_print_what_they_say(page, capsys):
    """A comment that ends in ``prints 1.23`` promises that the output holds that text."""
    namespace = {}
    for block in BLOCK.findall(text_of(page)):
        exec(compile(block, page.name, "exec"), namespace)
        output = capsys.readouterr().out
        for promised in re.findall(r"[#;] prints (.*)", block):
            assert promised in output


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)[^)]*\)", BLOCK.sub("", text_of(page)))
    assert [target for target in targets if not (page.parent / target).exists()] == []
