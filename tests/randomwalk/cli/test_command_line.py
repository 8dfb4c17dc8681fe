import csv
import io
import json
import subprocess
import sys

import pytest

from randomwalk._cli.catalogue import MODELS
from randomwalk._cli.command import main


def run(capsys, line, status=0):
    assert main(line.split()) == status
    return capsys.readouterr()


def test_the_first_command_of_the_readme():
    command = [sys.executable, "-m", "randomwalk", "jsq", "--rho", "0.9"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "mean shorter queue 4.47491" in [" ".join(line.split()) for line in lines]


@pytest.mark.parametrize("method", ["cr", "kernel", "compensation"])
def test_json_obeys_littles_law(capsys, method):
    result = json.loads(run(capsys, f"jsq --rho 0.9 --method {method} --json").out)
    assert result["method"] == method
    assert result["mean number in system"] == pytest.approx(1.8 * result["mean time in system"], rel=1e-10)
    assert (result["P(difference > 50)"] is None) == (method == "cr")  # noise is not reported as a number


@pytest.mark.parametrize("model", [name for name in MODELS if name != "jsq"])
def test_each_model_runs_with_its_defaults_and_has_help(capsys, model):
    assert "positive recurrent" in run(capsys, model.replace("_", "-")).out
    with pytest.raises(SystemExit, match="0"):
        main([model, "--help"])
    assert "The state is" in " ".join(capsys.readouterr().out.split())


def test_a_sweep_marks_unstable_points_and_goes_on(capsys):
    rows = list(csv.DictReader(io.StringIO(run(capsys, "jackson --arrivals 3,1 1,1 --routing 0 0 --csv").out)))
    assert [(row["arrivals 1"], row["note"]) for row in rows] == [("3.0", "unstable"), ("1.0", "")]
    assert float(rows[1]["mean jobs at node 1"]) == pytest.approx(1, rel=1e-12)
    table = run(capsys, "jsq --rho 0.5 1 0.9")
    assert ["unstable" in line for line in table.out.splitlines()] == [False, False, True, False]
    assert table.err == ""


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "] 1/2" in run(capsys, "jsq --rho 0.5 0.6").err


@pytest.mark.parametrize("loads", ["0.5", "0.5 0.6 2"])
def test_plot_files(capsys, tmp_path, loads):
    run(capsys, f"jsq --rho {loads} --plot {tmp_path / 'law.png'}")
    assert (tmp_path / "law.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "MODEL"),
        ("tandem", 2, "jsq"),
        ("jsq", 2, "--rho"),
        ("jsq --rho x", 2, "numbers"),
        ("jsq --rho 0,9", 2, "decimal point"),
        ("jsq --rho nan", 2, "NaN"),
        ("jsq --rho -1", 2, "negative"),
        ("jsq --rho 1.5", 1, "transient"),
        ("jsq --rho 0.5 --plot law.doc", 2, "png"),
        ("jsq --rho 0.5 --plot no/such/law.png", 2, "folder"),
        ("jackson --services 2", 2, "pairs"),
        ("jackson --method compensation", 1, "4.17"),
    ],
)
def test_bad_input_gives_one_line(capsys, line, status, cause):
    output = run(capsys, line, status)
    assert output.out == "" and cause in output.err and output.err.count("\n") == 1
