"""A function whose branches are joined gives the moves of plain calls, with few calls."""

import linecache
import math
import random
from collections import defaultdict

import numpy as np
import pytest
from test_batches import same_moves

from randomwalk import Chain
from randomwalk._calls import MoveFunction, MoveReader

TESTS = [
    "x[k] > 1",
    "a and not b",
    "0 < a <= t",
    "any(v > 2 for v in new)",
    "max(x) == x[k] or c",
    "t % 2",
    "b in (1, 3)",
]
VALUES = ["a + 1", "min(t, b)", "(2.5 if c else a)", "TABLE[x[k]]", "math.comb(a, 2)", "new[k]", "len(spare)", "bump()"]
EFFECTS = [
    "t = a + k",
    "t += 1",
    "new = list(x)",
    "new[k] += 1",
    "alias[0] += 1",
    "spare.append(k)",
    "next(ticks)",
    "bump()",
]
#: How a function starts, gives a move, and ends.
STYLES = [
    ("pass", "yield {}, {}", "pass"),
    ("out = [(x, 1)]", "out.append(({}, {}))", "return out"),
    ("out = {}", "out[{}] = {}", "return out"),
    ("out = defaultdict(float)", "out[{}] += {}", "return out"),
]
HEAD = """def moves(*x):
    a, b, c = x
    t, k, new, spare, ticks = 0, 0, list(x), [], iter(range(999))
    alias = new
    def bump():
        spare.append(1)
        return len(spare) if a else 0
"""


def random_block(rng, give, depth, in_loop=False):
    for _ in range(rng.randint(1, 3) + 2 * (depth == 1)):
        kind, pad = rng.random() - 0.15 * (depth == 1), "    " * depth
        if kind < 0.3 and depth < 4:
            yield f"{pad}if {rng.choice(TESTS)}:"
            yield from random_block(rng, give, depth + 1, in_loop)
            if in_loop and rng.random() < 0.3:
                yield f"{pad}    {rng.choice(['continue', 'break'])}"
            if rng.random() < 0.4:
                yield f"{pad}else:"
                yield from random_block(rng, give, depth + 1, in_loop)
        elif kind < 0.4 and not in_loop:
            yield f"{pad}for k in range(3):"
            yield from random_block(rng, give, depth + 1, True)
        elif kind < 0.55:
            yield pad + rng.choice(EFFECTS)
        else:
            target = rng.choice(["tuple(new)", f"(a + {rng.randint(1, 50)}, b, t)", "(0, 0, 0)", "tuple(sorted(x))"])
            yield pad + give.format(target, rng.choice(VALUES))


def random_function(seed, folder):
    rng = random.Random(seed)
    first, give, last = rng.choice(STYLES)
    lines = [HEAD, f"    {first}", *random_block(rng, give, 1), f"    {last}"]
    (path := folder / f"model{seed}.py").write_text(text := "\n".join(lines) + "\n")
    names = {"TABLE": [0.5, 0, 2, 3], "math": math, "defaultdict": defaultdict}
    exec(compile(text, str(path), "exec"), names)
    return names["moves"]


def joining_reader(function, count):
    reader = MoveReader(MoveFunction(function, count, False))
    reader._joins = True
    return reader


@pytest.mark.parametrize("seed", range(12))
def test_random_functions_with_side_effects(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(MoveReader, "_agrees", lambda *_: True)  # so that no fault is hidden by plain calls
    reader = joining_reader(random_function(seed, tmp_path), 3)
    same_moves(reader, np.random.default_rng(seed).integers(0, 4, (600, 3)))
    assert reader._joins


def flipped(x, k):
    return *x[:k], 1 - x[k], *x[k + 1 :]


def by_yields(*x):
    for k, up in enumerate(x):
        if not up:
            yield flipped(x, k), 3
            continue
        yield flipped(x, k), 1


def by_a_dict(*x):
    out = {}
    for k in range(len(x)):
        if x[k] and all(x[j] >= 0 for j in range(k)):
            out[flipped(x, k)] = 1
        else:
            out[flipped(x, k)] = 3
    return out


def by_a_helper(*x):
    return [(flipped(x, k), [3, 1][x[k]]) for k in range(len(x))] if x[0] else by_yields(*x)


@pytest.mark.parametrize("function", [by_yields, by_a_dict, by_a_helper])
def test_a_branch_for_each_machine_takes_few_calls(function):
    reader = MoveReader(MoveFunction(function, 10, False))
    same_moves(reader, np.arange(1024)[:, None] >> np.arange(10) & 1)
    assert reader.work < 2000  # plain calls would take 10,000


def test_a_file_that_has_changed_is_not_used(tmp_path):
    (path := tmp_path / "model.py").write_text(text := "def moves(n):\n    if n != 77:\n        yield n + 1, 1\n")
    exec(compile(text, str(path), "exec"), names := {})
    path.write_text(text.replace("77", "78"))
    linecache.checkcache(str(path))
    same_moves(joining_reader(names["moves"], 1), np.arange(500)[:, None])


def test_bits_of_one_integer_are_a_finite_chain():
    def moves(up):
        return [(up ^ 1 << k, 1 if up >> k & 1 else 3) for k in range(12)]

    assert Chain(moves, 0).stationary().expect(lambda up: up.bit_count()) == pytest.approx(9, rel=1e-10)


def test_many_small_coordinates_are_listed_at_once():
    search = Chain(by_yields, (0,) * 15)._problem.generator.search
    assert search.finite and not search.oversize and search.listed.size == 2**15
