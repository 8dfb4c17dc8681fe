"""The keyword-only parameters of a model."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, models


def queue(n, *, load=0.5, speeds=(1,)):
    yield n + 1, load, "in"
    yield n - 1, sum(speeds) * (n > 0)


def mean(chain):
    return chain.stationary().mean(0)


def test_parameters_go_over_the_defaults_and_cannot_be_changed():
    speeds = [1, 1]
    chain = Chain(queue, 0, parameters={"speeds": speeds})
    speeds.append(5)
    chain.parameters["speeds"].append(7)
    assert chain.parameters == {"load": 0.5, "speeds": [1, 1]}
    assert_relative([mean(chain), mean(chain.replace(load=1)), mean(chain)], [1 / 3, 1, 1 / 3], 1e-12)
    with pytest.raises(TypeError):
        chain.parameters["load"] = 1
    assert Chain(partial(queue, load=0.25), 0).replace(speeds=[2]).parameters == {"load": 0.25, "speeds": [2]}


def test_replace_keeps_the_outer_variables_the_start_and_the_signs():
    speed = 2
    chain = Chain(lambda n, *, up: {n + 1: up * (n < 0), n - 1: 1 / speed}, {-1: 1}, signed="n", parameters={"up": 1})
    speed = 100
    assert_relative([mean(chain.replace(up=2)), chain.replace(up=2).transient(0).mean(0)], [-1 / 3, -1], 1e-12)


def test_a_sweep_on_processes():
    chains = [Chain(queue, 0).replace(load=load) for load in (0.2, 0.5)] + [
        models.tandem(1, [2, 3]).replace(arrival=1.6)
    ]
    with ProcessPoolExecutor(1) as pool:
        assert_relative([*pool.map(mean, chains)], [0.25, 1, 4], 1e-9)


def test_functions_of_the_state_may_name_the_parameters():
    chain = Chain(queue, 0).replace(load=0.25)
    assert_relative(chain.stationary().expect(lambda n, *, load: n / load), 4 / 3, 1e-12)
    assert_relative(chain.passage_time(lambda n, *, load: n >= 4 * load).mean(), 4, 1e-12)


def test_the_ready_made_models_have_their_arguments_as_parameters():
    model = pickle.loads(pickle.dumps(models.tandem(1, [2, 3]).replace(services=[3, 5])))
    assert [*model.parameters] == ["arrival", "services", "rooms"]
    assert_relative(model.sojourn_time().mean(), 0.75, 1e-9)
    with pytest.raises(InvalidInputError, match="arrival"):
        model.replace(arrival=-1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Chain(queue, 0).replace(lod=1), "unknown parameter 'lod'; the model has 'load', 'speeds'"),
        (lambda: models.fork_join(1, [2, 2]).replace(rooms=1), "the model has 'arrival', 'services'"),
        (lambda: Chain(lambda n, load=1: [], 0, parameters={"load": 2}), "has none.*keyword-only"),
        (lambda: Chain(lambda n, *, load: [], 0), "needs a value for load"),
        (lambda: Chain(queue, 0, parameters=[1]), "must be a dict"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(InvalidInputError, match=message):
        make()
