import csv
import io
import json
import os
import subprocess
import sys

import pytest

from randomwalk._cli.catalogue import MODELS
from randomwalk._cli.command import main
from randomwalk._cli.report import as_json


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


@pytest.mark.parametrize("model", [name for name in MODELS if name != "jsq" and MODELS[name].coordinates])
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
        ("triangle", 2, "jsq"),
        ("tandem", 2, "--arrival"),
        ("tandem --arrival 1 --services " + "2," * 100 + "2", 2, "from 2 to 100"),
        ("tandem --arrival 1 --services 2,2 --tol 7", 2, "tol"),
        ("tandem --arrival 1 --services 2,2 --rooms 1,0.5", 2, "whole numbers"),
        ("fork_join --arrival 2 --services 1,3", 1, "drift"),
        ("jsq", 2, "--rho"),
        ("jsq --rho x", 2, "numbers"),
        ("jsq --rho 1/0", 2, "9/10"),
        ("jsq --rho 1/2/3", 2, "9/10"),
        ("jsq --rho 1e999999", 2, "infinite"),
        ("jsq --rho 0.5 --tails 5/2", 2, "integers"),
        ("jackson --servers 1.5,1", 2, "integers"),
        ("jackson --servers 2,2 --method kernel", 1, "--method cr gives"),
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


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("JSQ --rho 9/10 90% 99.9 % 1/3", f"jsq --rho 0.9 0.9 0.999 {1 / 3}"),
        ("Two-Demand --arrival 1/2 --services (5, 3/2) --method Kernel", "two_demand --arrival 0.5 --services 5,1.5"),
        ("jackson --routing 10%,1/4 --servers 2/2,1.0 --tails 1e1 6/2", "jackson --routing 0.1,0.25 --tails 10 3"),
    ],
)
def test_numbers_and_names_as_people_type_them(capsys, typed, plain):
    assert run(capsys, f"{typed} --csv").out == run(capsys, f"{plain} --csv").out


def test_a_closed_pipe_keeps_the_plot_and_is_no_error(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-u", "-m", "randomwalk", "jsq", "--rho", "0.5", "0.6", "--plot", tmp_path / "law.svg"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"</svg>" in (tmp_path / "law.svg").read_bytes()


@pytest.mark.parametrize("line", ["jsq --rho 0.5 0.6 --csv", "--help"])
def test_closed_outputs(capsys, monkeypatch, line):
    monkeypatch.setattr(sys, "stdout", None)
    assert run(capsys, line, 1).err == "error: cannot write to standard output: it is closed\n"
    monkeypatch.setattr(sys, "stderr", None)
    run(capsys, line, 1)


def test_a_format_that_needs_a_missing_program_is_refused_before_the_work(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    output = run(capsys, f"jsq --rho 0.5 --plot {tmp_path / 'law.pgf'}", 2)
    assert output.out == "" and ".png" in output.err and output.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_narrow_encodings(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert main(["jsq", "--rho", "\u03c1"]) == 2
    for model in MODELS:
        with pytest.raises(SystemExit):
            main([model, "--help"])
    assert stream.buffer.getvalue().count(b"\\u") == 1  # the user's own letter, and none of ours


def test_a_chain_with_tails_and_sojourn_times(capsys, tmp_path):
    line = f"shortest_queue --arrival 2.4 --services 1,2 --tails 3 --sojourn --json --plot {tmp_path / 'law.png'}"
    result = json.loads(run(capsys, line).out)
    assert [result["mean q0"], result["mean q1"]] == pytest.approx([2.765321074, 2.255284925], rel=1e-9)
    assert result["mean sojourn time"] == pytest.approx(result["mean number in system"] / 2.4, rel=1e-9)
    assert 0 < result["P(q1 > 3)"] < result["P(q0 > 3)"]
    assert result["50th percentile of sojourn time"] < result["99th percentile of sojourn time"]


def test_a_sweep_of_chains_with_two_and_three_queues(capsys, tmp_path):
    line = f"tandem --arrival 1/2 3 --services 1,2 1,2,2.5 --csv --plot {tmp_path / 'means.png'}"
    rows = list(csv.DictReader(io.StringIO(run(capsys, line).out)))
    assert [row["note"] for row in rows] == ["", "", "unstable", "unstable"] and rows[0]["mean q2"] == ""
    assert float(rows[1]["mean q2"]) == pytest.approx(0.25, rel=1e-9)


def test_each_queue_has_its_own_sojourn_time_and_infinity_is_valid_json(capsys):
    line = "polling --arrivals .25,.25 --services 1,1 --switch 2 --sojourn --json --tails 1"
    result = json.loads(run(capsys, line).out, parse_constant=pytest.fail)
    assert result["limits"] == ["inf", "inf"] and result["mean sojourn time in q1"] == pytest.approx(3, rel=1e-8)


def test_a_terminal_sees_the_steps_of_a_solve(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("randomwalk._cli.report._PAUSE", -1)
    assert "solving: step 2" in run(capsys, "fork_join --arrival 0.3 --services 1 1 2").err
    assert "solving: step 2" in run(capsys, "jsq --rho 0.3 --method cr").err


def test_json_holds_only_what_json_has():
    text = as_json({"values": (float("nan"), float("inf"), -float("inf"), 1.5)})
    assert json.loads(text, parse_constant=pytest.fail) == {"values": [None, "inf", "-inf", 1.5]}


def test_many_queues_by_tensor_train_and_by_simulation(capsys):
    def run(line):
        return main(line.split()), *capsys.readouterr()

    found = json.loads(run("tandem --arrival 1 --services 2,2,2,2,2,2,2,3 --tails 1 --json")[1])
    assert found["method"] == "tensor" and found["mean number in system"] == pytest.approx(7.5)
    status, _, message = run("shortest_queue --arrival 6 --services 1,1,1,1,1,1,1,1")
    assert status == 1 and "--method simulation and a --tol" in message
    found = json.loads(run("tandem --arrival 1 --services 3,3,3 --method simulation --tol 10% --json")[1])
    assert found["method"] == "simulation" and found["mean q2"] == pytest.approx(0.5, rel=0.1)
