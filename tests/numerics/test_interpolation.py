import numpy as np
from numpy.testing import assert_allclose

from crmodels.numerics.interpolation import chebyshev


def test_a_smooth_function_is_recovered_between_the_nodes_and_at_the_ends():
    values = np.linspace(-2, -1, 101)
    nodes, shares = chebyshev(values, -2, -1, 16)
    assert_allclose(shares @ np.exp(nodes), np.exp(values), rtol=1e-14)


def test_a_value_on_a_node_gives_it_the_whole_share():
    nodes, _ = chebyshev(np.empty(0), 0, 1, 16)
    _, shares = chebyshev(nodes, 0, 1, 16)
    assert_allclose(shares, np.eye(16), rtol=0, atol=1e-90)
