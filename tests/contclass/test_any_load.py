import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad

import contclass
import discclass
import lp
import radio
from contclass import Traffic
from contclass.inputs import discretise
from discclass.paths.lattice import lattices_of

LINE = radio.TwoCell()
TRIANGLE = radio.ShannonCells([[0, 0], [1, 0], [0.5, 0.87]], noise=0.3)
CORNERS = np.array([[0.2, 0.1], [0.6, 0.2], [0.5, 0.6]])


class Vectors:
    region, rate_matrix = LINE.region, staticmethod(LINE.rate_matrix)


@pytest.mark.parametrize(
    "model, points", [(LINE, [0.15, 0.42, 0.7]), (Vectors(), [0.15, 0.42, 0.7]), (TRIANGLE, CORNERS)]
)
def test_paths_average_to_the_recursion_of_their_prices(model, points):
    """Both for G and for H at order 4, where all constellations can be listed."""
    problem, weights = discretise(model, Traffic(points, [3, 1, 2]), np.array(points[1:2])), 0
    walker = problem.walker(0.5)
    loads = problem.sampler.factors * np.diff(problem.sampler.cumulative, prepend=0)
    for nodes in map(list, itertools.product(range(3), repeat=4)):
        lattice, values = lattices_of(np.array([nodes]), np.ones((1, 4), int), walker.tags)
        walker.balances(lattice, values)
        assert np.all(values[1] <= values[0] * (1 + 1e-4))
        weights += loads[nodes].prod() * values[1, [15, 31]] / math.factorial(4)
    count = 400 if isinstance(model, Vectors) else 8000
    sums = walker.grow(4, count, True, np.random.default_rng(0))[0]
    np.testing.assert_allclose(sums[[0, 2], 4] / count, weights, rtol=1.5 / math.sqrt(count))


def test_the_exponent_of_two_cells_is_that_of_the_formula_by_hand():
    """By symmetry the price is 1/2. It is paid within x* of a station, where flows are served jointly."""
    edge, capacity = LINE.threshold, LINE.capacity()
    joint = capacity * 2 * quad(lambda x: 0.5 / LINE.rate_together(x), 0, edge)[0]
    near = edge + np.array([-1e-6, 1e-6])
    steepness = -np.diff(LINE.rate_together(near) / LINE.rate_alone(near))[0] / 2e-6
    spread, curvature = 4 * joint, 2 * capacity / LINE.rate_together(edge) / steepness
    found = contclass.approximation(LINE, [0.5, 0.99, 1], [0.1, 0.3, 0.5])
    assert abs(found.tail_exponent - spread / (spread + curvature) / 2) < found.tail_exponent_error < 1e-3
    expected = [[5.4276, 2.6132, 1.4322], [0.14352, 0.0561, 0.0265], [0, 0, 0]]
    np.testing.assert_allclose(found.throughput_interpolated, expected, rtol=0.025)


def test_a_flat_direction_counts_one():
    """Two like points, both served jointly at any price in a range: two constraints are saturated."""
    points, loads = [0.2, 0.8], [0.9, 0.99]
    exact = discclass.throughput(lp.OnOffCells(*LINE.mode_rates(points)), [1, 1], loads, tolerance=1e-4)
    found = contclass.throughput(LINE, loads, points, Traffic(points), orders=[], tolerance=0.04)
    assert found.tail_exponent == 1
    assert np.all(abs(found.throughput - exact.throughput.values) < 1.5 * found.throughput_error)
    assert np.all(abs(found.heavy_traffic_slope - exact.heavy_slope.values) < found.heavy_traffic_slope_error)
    assert contclass.approximation(LINE, loads, points, Traffic(points, [2, 1])).tail_exponent == 0


def test_a_flat_direction_in_a_continuum():
    """With no traffic near the threshold, no price in a range changes anybody's mode."""
    found = contclass.approximation(LINE, [0.5], [0.1], Traffic.on_line(steps=[[0, 0.2, 1], [0.8, 1, 1]]))
    assert (
        found.tail_exponent == pytest.approx(1, abs=1e-3) and found.heavy_traffic_slope_error.isnull().all()
    )


def test_very_close_to_capacity_the_formula_takes_over():
    found = contclass.throughput(LINE, [1 - 1e-5], [0.3], orders=[], tolerance=0.1)
    assert found.order_used <= 256
    assert found.throughput.item() == pytest.approx(5.7015e-5, rel=0.01)


def test_listed_vectors_agree_with_cells_at_a_high_load():
    options = {"orders": [], "tolerance": 0.1, "budget_s": 3}
    cells, vectors = (contclass.throughput(model, [0.85], [0.3], **options) for model in (LINE, Vectors()))
    assert abs(vectors.throughput - cells.throughput) < vectors.throughput_error + cells.throughput_error
    assert abs(vectors.tail_exponent - cells.tail_exponent) < vectors.tail_exponent_error
    with pytest.raises(lp.InputError, match="needs a model with cells"):
        contclass.approximation(Vectors(), [0.5], [0.3])


@pytest.mark.parametrize("sites", [8, 12])
def test_many_cells_against_the_whole_programme_and_the_recursion(sites):
    rng = np.random.default_rng(sites)
    model = radio.ShannonCells(rng.random((sites, 2)) * 2, 3.5, 0.1)
    points, weights = rng.random((14, 2)) * 2, rng.random(14)
    cells, rates = model.mode_rates(points)
    region = lp.OnOffCells(np.unique(cells, return_inverse=True)[1], rates)
    if sites == 8:
        gauge = region.gauge(weights / weights.sum(), "highs")
        assert contclass.capacity(model, Traffic(points, weights)) == pytest.approx(1 / gauge, rel=1e-6)
        return
    exact = discclass.throughput(lp.OnOffCells(region.cells[:3], rates[:3]), weights[:3], [0.7])
    traffic = Traffic(points[:3], weights[:3])
    found = contclass.throughput(model, [0.7], points[:3], traffic, orders=[], tolerance=0.05)
    assert np.all(abs(found.throughput - exact.throughput.values) <= 1.5 * found.throughput_error + 1e-9)


def test_chosen_modes_are_columns_of_all_and_a_subclass_keeps_its_own_rates():
    class Halved(radio.ShannonCells):
        def mode_rates(self, positions):
            cells, rates = super().mode_rates(positions)
            return cells, rates / 2

    _, alone, some = TRIANGLE.some_rates(CORNERS, [6, 2])
    every = TRIANGLE.mode_rates(CORNERS)[1]
    np.testing.assert_allclose(
        np.column_stack([some, alone]), np.column_stack([every[:, [6, 2]], every.max(1)])
    )
    whole, half = (
        contclass.capacity(kind([0, 1]), Traffic.on_line()) for kind in (radio.ShannonCells, Halved)
    )
    assert half == pytest.approx(whole / 2)
    with pytest.raises(lp.InputError, match="have the modes 0 to 6, not 7"):
        TRIANGLE.some_rates(CORNERS, [7])
