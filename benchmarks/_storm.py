"""The finite large models in the PRISM language, solved by Storm."""

import tempfile
from pathlib import Path

import stormpy


def module(variables, commands, reward):
    """A continuous-time model. A command is (guard, rate, updates), and the updates are a dict."""
    lines = [f"{name} : [0..{top}] init {start};" for name, top, start in variables]
    for guard, rate, updates in commands:
        lines.append(f"<> {guard} -> {rate} : " + " & ".join(f"({x}' = {to})" for x, to in updates.items()) + ";")
    return "\n".join(["ctmc", "module model", *lines, "endmodule", f"rewards true : {reward}; endrewards"])


def move(take, give):
    """The updates that lower some variables by one, and raise others."""
    return {x: f"{x} - 1" for x in take.split()} | {x: f"{x} + 1" for x in give.split()}


def machine_line():
    commands, breakdowns = [], {0: (0.01, 0.1), 1: (0.02, 0.15), 3: (0.03, 0.2), 4: (0.01, 0.12)}
    for k, speed in enumerate((1.0, 1.1, 0.95, 1.15, 1.05)):
        guards = [f"b{k} > 0"] * (k > 0) + [f"b{k + 1} < 11"] * (k < 4) + [f"up{k} = 1"] * (k in breakdowns)
        commands.append((" & ".join(guards), speed, move(f"b{k}" * (k > 0), f"b{k + 1}" * (k < 4))))
    for k, (failure, repair) in breakdowns.items():
        commands += [(f"up{k} = 1", failure, {f"up{k}": 0}), (f"up{k} = 0", repair, {f"up{k}": 1})]
    variables = [(f"b{k}", 11, 0) for k in range(1, 5)] + [(f"up{k}", 1, 1) for k in breakdowns]
    return module(variables, commands, "b1 + b2 + b3 + b4")


def kanban(cards):
    free = [f"w{k} + r{k} + f{k} < {cards}" for k in range(4)]
    commands = [
        (free[0], 1.0, move("", "w0")),
        (f"f0 > 0 & {free[1]} & {free[2]}", 0.4, move("f0", "w1 w2")),
        (f"f1 > 0 & f2 > 0 & {free[3]}", 0.5, move("f1 f2", "w3")),
        ("f3 > 0", 0.9, move("f3", "")),
    ]
    for k, (passed, failed) in enumerate([(0.84, 0.36), (0.98, 0.42), (0.91, 0.39), (0.77, 0.33)]):
        commands.append((f"w{k} > 0", passed, move(f"w{k}", f"f{k}")))
        commands.append((f"w{k} > 0", failed, move(f"w{k}", f"r{k}")))
        commands.append((f"r{k} > 0", 0.3, move(f"r{k}", f"w{k}")))
    return module([(f"{x}{k}", cards, 0) for k in range(4) for x in "wrf"], commands, f"({free[0]} ? 1 : 0)")


def cluster():
    units = [(64, 500, 2), (64, 500, 2), (1, 4000, 0.25), (1, 4000, 0.25), (1, 5000, 0.125)]
    variables, commands = [("job", 5, 5)], []
    for k, (installed, life, repair) in enumerate(units):
        variables.append((f"n{k}", installed, installed))
        commands.append((f"n{k} > 0", f"n{k} / {life}", move(f"n{k}", "")))
        commands.append((f"job = 5 & n{k} < {installed}", 10, {"job": k}))
        commands.append((f"job = {k} & n{k} < {installed}", repair, move("", f"n{k}") | {"job": 5}))
    return module(variables, commands, "((n2 + n3 + n4 = 3 ? n0 + n1 : max(n0 * n2, n1 * n3)) < 64 ? 1 : 0)")


def two_buffers():
    commands = [
        ("a < 499", 0.9, move("", "a")),
        ("a > 0 & b < 499", 1.005, move("a", "b")),
        ("b > 0", 0.903, move("b", "")),
        ("b > 0 & a < 499", 0.1, move("b", "a")),
    ]
    return module([("a", 499, 0), ("b", 499, 0)], commands, "b")


def epidemic():
    commands = [("s > 0 & i > 0 & i < 500", "s * i / 1000", move("s", "i")), ("i > 0", "0.2 * i", move("i", ""))]
    return module([("s", 500, 497), ("i", 500, 3)], commands, "i")


def closed_network():
    processor = "(q1 = 1 ? 2.0 : q1 = 2 ? 3.8 : 5.4)"
    commands = []
    for k, share, speed in [(0, 0.2, "0.1 * q0"), (2, 0.4, "(q2 = 1 ? 2.0 : 2.3)"), (3, 0.25, 1.4), (4, 0.15, 0.9)]:
        commands.append((f"q1 > 0 & q{k} < 36", f"{share} * {processor}", move("q1", f"q{k}")))
        commands.append((f"q{k} > 0 & q1 < 36", speed, move(f"q{k}", "q1")))
    return module([(f"q{k}", 36, 36 * (k == 0)) for k in range(5)], commands, "q1")


def loss_network():
    room = ["20 - c0 - c3 - 2 * c4", "18 - c1 - c3 - 2 * c4", "16 - c2 - 2 * c4"]
    routes = [(9, 1, (0,), 1), (8, 0.8, (1,), 1), (7, 1.2, (2,), 1), (3, 2, (0, 1), 1), (1.5, 1.5, (0, 1, 2), 2)]
    commands = []
    for k, (offered, holding, links, circuits) in enumerate(routes):
        fits = " & ".join(f"{room[link]} >= {circuits}" for link in links)
        commands.append((fits, f"{offered} / {holding}", move("", f"c{k}")))
        commands.append((f"c{k} > 0", f"c{k} / {holding}", move(f"c{k}", "")))
    return module([(f"c{k}", 20, 0) for k in range(5)], commands, "c4")


#: For each case the program, the query, and the fastest of Storm's equation solvers that is right to 1e-6.
PROGRAMS = {
    "machine_line": (machine_line(), "LRA", "GMMXX"),
    "kanban_2": (kanban(2), "LRA", "GMMXX"),
    "kanban_3": (kanban(3), "LRA", "GMMXX"),
    "cluster": (cluster(), "LRA", "NATIVE"),
    "two_buffers": (two_buffers(), "LRA", "EIGEN"),
    "epidemic": (epidemic(), "I=20", "NATIVE"),
    "closed_network": (closed_network(), "LRA", "GMMXX"),
    "loss_network": (loss_network(), "LRA", "GMMXX"),
}


def by_storm(name):
    """The answer to a case, and the number of states that it took."""
    text, query, solver = PROGRAMS[name]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.sm").write_text(text)
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(f"R=? [ {query} ]", program)
    model = stormpy.build_model(program, properties)
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(getattr(stormpy.environments.EquationSolverType, solver))
    result = stormpy.model_checking(model, properties[0], environment=environment)
    return result.get_value(model.initial_states[0]), model.nr_states
