"""The shared rules, matrices and meshes, against closed forms."""

import numpy as np
import pytest

from kinetic.numerics.grading import equidistributed, graded
from kinetic.numerics.quadrature import (
    gauss,
    gauss_panels,
    integration_matrix,
    lagrange,
    lobatto,
    radau,
)


@pytest.mark.parametrize(("rule", "degree"), [(gauss, 7), (radau, 6), (lobatto, 5)])
def test_four_nodes_are_exact_up_to_their_degree_and_no_further(rule, degree):
    nodes, weights = rule(4)
    errors = [abs(weights @ nodes**power - 1 / (power + 1)) for power in range(degree + 2)]
    assert max(errors[:-1]) < 1e-14 and errors[-1] > 1e-6


@pytest.mark.parametrize("counts", [2, [2, 5]])
def test_panels_integrate_a_kink_at_their_edge(counts):
    nodes, weights = gauss_panels(np.array([-1.0, 0, 2]), counts)
    assert weights @ np.abs(nodes) ** 3 == pytest.approx(17 / 4, rel=1e-14)


def test_matrices_differentiate_and_integrate_a_cubic():
    nodes, points = lobatto(4).nodes, np.array([0.1, 0.7])
    np.testing.assert_allclose(lagrange(nodes, points, 1) @ nodes**3, 3 * points**2)
    np.testing.assert_allclose(integration_matrix(nodes) @ nodes**3, nodes**4 / 4, atol=1e-15)


def test_widths_grow_with_the_distance_up_to_a_border():
    widths = graded(np.arange(5.0), np.array([9, 0.5, 9, 9, 9]), [3.5])
    np.testing.assert_allclose(widths, [1.5, 0.5, 1.5, 2.5, 9])


def test_cells_hold_equal_shares_between_breaks():
    x = np.linspace(0, 2, 2001)
    edges = equidistributed(np.array([0, 1, 2.0]), [2, 3], x, x**2)
    np.testing.assert_allclose(edges**2, [0, 0.5, 1, 2, 3, 4], atol=1e-6)
