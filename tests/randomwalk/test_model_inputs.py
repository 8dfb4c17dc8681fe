"""The ready-made models take their parameters as users have them."""

import numpy as np
import pytest
from walk_cases import assert_relative

from randomwalk import InvalidInputError, models


def product_form_means(arrivals, services, routing):
    loads = np.linalg.solve(np.eye(2) - np.transpose(routing), arrivals) / services
    return loads / (1 - loads)


@pytest.mark.parametrize("routing", [[[0, 0.5], [0.5, 0]], [[0.2, 0.5], [0.1, 0.3]], [[0.3, 0.7], [0, 0.25]]])
@pytest.mark.parametrize("form", [list, np.array])
def test_a_routing_matrix(routing, form):
    law = models.jackson((1, 1), (4, 6), form(routing)).stationary()
    assert_relative(law.mean(), product_form_means((1, 1), (4, 6), routing), 1e-12)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("row", [(0.7, 0.3), (0.6, 0.4), (0.1, 0.9)])
def test_rounding_neither_opens_an_exit_nor_overfills_a_row(row, dtype):
    assert (-1, 0) not in models.jackson(routing=np.array([row, (0, 0)], dtype)).rates(1, 1)


@pytest.mark.parametrize(
    ("routing", "cause"),
    [
        ([[0.5, 0.5001], [0, 0]], "row 0"),
        ([[0, 0], [0.6, 0.7]], "row 1.*transpose"),
        ([[-0.1, 0.5], [0, 0]], "negative"),
        (np.zeros((3, 3)), "2 by 2"),
        ((0.5, 1.5), "probabilities"),
    ],
)
def test_bad_routing_is_refused(routing, cause):
    with pytest.raises(InvalidInputError, match=cause):
        models.jackson(routing=routing)


def test_labelled_input_is_matched_by_its_labels():
    pd = pytest.importorskip("pandas")
    nodes, matrix = ["cpu", "disk"], [[0.2, 0.5], [0.1, 0.3]]
    table, expected = pd.DataFrame(matrix, nodes, nodes), models.jackson((1, 2), (4, 6), matrix, (2, 1))
    arrivals, services, servers = (pd.Series(pair, nodes) for pair in ((1, 2), (4, 6), (2, 1)))
    assert models.jackson((1, 2), (4, 6), table[nodes[::-1]], (2, 1)) == expected
    assert models.jackson(arrivals[::-1], services, table[nodes[::-1]], servers[::-1]) == expected
    assert models.jackson(arrivals, services[::-1], matrix, servers) == expected
    assert models.jackson((1, 2), (4, 6), pd.DataFrame(matrix)[[1, 0]], (2, 1)) == expected
    assert models.jackson(arrivals, services[::-1], pd.DataFrame(matrix, columns=nodes), servers) == expected
    assert models.priority(arrivals, services[::-1]) == models.priority((1, 2), (4, 6))
    assert models.priority(arrivals, pd.Series((4, 6), ["mu1", "mu2"])) == models.priority((1, 2), (4, 6))
    assert models.coupled_processors(arrivals, alone=services[::-1]) == models.coupled_processors((1, 2), alone=(4, 6))
    assert models.switch_2x2(arrivals / 4, services[::-1] / 8) == models.switch_2x2((0.25, 0.5), (0.5, 0.75))
    with pytest.raises(InvalidInputError, match="labels"):
        models.jackson(routing=pd.DataFrame(matrix, nodes, ["disk", "tape"]))
