"""Ask random questions of a birth-death chain, and judge the answers against its product formulas."""

import math
from functools import partial

import numpy as np

from randomwalk import Chain, QToeplitzError, UnstableError

from .birth_death import in_a_style, number


def judge_line(name, line, rng, answers, patience):
    """Add the verdicts on one chain. Its stability, its law and each of two passages have ``patience`` seconds."""
    chain = partial(Chain, in_a_style(rng, line.up, line.down), **({"signed": "n"} if line.left else {}))
    answers["chains"] += 1
    for judge, own in zip((judge_stability, judge_law, judge_climb, judge_descent), rng.spawn(4), strict=True):
        with answers.limit(name, patience):
            judge(line, chain, own, answers)


def judge_stability(line, chain, rng, answers):
    kind, _ = answers.attempt("stability", lambda: chain(0).stability().kind)
    if kind in ("undecided", line.kind()):
        answers["undecided" if kind == "undecided" else "right"] += 1
    elif kind is not None:
        answers.report("wrong verdict", f"{kind} for {line.kind()}")


def judge_law(line, chain, rng, answers):
    stable = line.mass < math.inf
    law, _ = answers.attempt("the law", lambda: chain(0).stationary(), UnstableError if stable else QToeplitzError)
    if law is None:
        return
    if isinstance(law, Exception):
        if stable:
            answers.report("wrong verdict", f"called unstable: {law}")
    elif not stable:
        answers.report("wrong", f"a law for a chain that is {line.kind()}")
    else:
        judge_moments(line, law, answers)
        judge_tails(line, law, rng, answers)


def judge_moments(line, law, answers):
    (right, left), square = line.moments(1), sum(line.moments(2))
    if not math.isnan(mean := right - left):
        answers.ask("the mean", lambda: law.mean("n"), mean, scale=right + left)
    answers.ask("the second moment", lambda: law.moment(2), square)
    # The variance is a difference, which must not cancel here.
    if (variance := square - mean * mean) >= 1e-6 * square:
        answers.ask("the variance", lambda: law.var("n"), variance)
    answers.ask("the mean distance", lambda: law.expect(lambda n: abs(n)), right + left)


def judge_tails(line, law, rng, answers):
    # The ends of these arrays stand for remainders, and the entries near them lack a light tail's rest.
    near = slice(2000 if line.left else 0, len(line.weights) - 2000)
    logpmf, logcdf, logsf = ((x - line.mass)[near] for x in (line.weights, line.below, line.from_here[1:]))
    points = np.arange(len(logpmf)) + line.low + near.start

    def check(method, argument, truth, **scales):
        what = f"{method}({np.asarray(argument).tolist()})"
        answers.ask(what, lambda: getattr(law.marginal("n"), method)(argument), truth, **scales)

    for level in -math.log(10) * rng.uniform((0, 3, 12), (3, 12, 60)):
        for method, logs in (("sf", logsf), ("cdf", logcdf)):
            k = np.abs(logs - level).argmin()
            if logs[k] > -600:
                check(method, int(points[k]), number(logs[k]))
        k = np.abs(logsf - level).argmin()
        if logpmf[k] > -600:
            check("logpmf", int(points[k]), float(logpmf[k]), size=number(logpmf[k]), scale=max(1, float(-logpmf[k])))
    k = np.abs(logsf + rng.uniform(5, 100)).argmin()
    if logsf[k] > -600:
        far = int(points[k])
        answers.ask(f"expect(n > {far})", lambda: law.expect(lambda n: n > far), number(logsf[k]))

    for method, rising, sign in (("ppf", logcdf, 1), ("isf", -logsf, -1)):
        for tiniest in (10, 60):
            levels = rng.permutation([*rng.uniform(0.01, 0.99, 2), *10 ** -rng.uniform(2, tiniest, 3)])
            # Keep the levels whose quantile is in view, and does not change with an error of the tolerance's size.
            first, last = (np.searchsorted(rising, sign * np.log(levels) + slack) for slack in (-1e-5, 1e-5))
            clear = (first == last) & (last < len(points)) & ((first > 0) | (line.left is None))
            if clear.any():
                check(method, levels[clear], points[first[clear]], size=levels[clear], scale=0)


def judge_passage(line, chain, start, goal, answers):
    until = (lambda n: n >= goal) if start < goal else (lambda n: n <= goal)
    name = f"the passage from {start} to {goal}"
    time, _ = answers.attempt(name, lambda: chain(start).passage_time(until))
    if time is not None:
        if not math.isnan(mean := line.passage_mean(start, goal)):
            answers.ask(f"the mean of {name}", time.mean, mean)
        if (chance := line.chance(start, goal)) > 1e-280:
            answers.ask(f"the chance of {name}", partial(time.cdf, np.inf), chance)
    return time


def judge_climb(line, chain, rng, answers):
    start = int(rng.integers(-20 if line.left else 0, 20))
    goal = start + int(10 ** rng.uniform(0, 2.5))
    time = judge_passage(line, chain, start, goal, answers)
    if time is not None and not line.left:
        times, levels = line.climb_cdf(start, goal, (goal - start) * 10 ** rng.uniform(-1.5, 0.7, 4))
        # A quantile is asked only where the cdf is well short of 1, so that its level determines it.
        if (clear := (levels > 1e-200) & (levels < 0.9)).any():
            what = f"ppf({levels[clear].tolist()}) of the passage from {start} to {goal}"
            answers.ask(what, partial(time.ppf, levels[clear]), times[clear], size=levels[clear])


def judge_descent(line, chain, rng, answers):
    goal = int(rng.integers(-20 if line.left else 0, 20)) * int(rng.integers(2))
    judge_passage(line, chain, goal + int(10 ** rng.uniform(0, 2)), goal, answers)
