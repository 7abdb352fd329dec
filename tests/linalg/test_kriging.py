"""Interpolation on a cloud, against the functions themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_boot._linalg.kriging import Kriged, Kriging, at_own_points


def smooth(x, phase=0.0):
    return np.sin(x.sum(axis=-1) + phase) * np.exp(x[..., 0]) / (3 - x[..., -1])


def interpolated(function, points, tolerance):
    """Each sample has a phase of its own. Also counts the values that were computed."""
    phases, counts = np.arange(len(points)), []

    def at(place, rows):
        counts.append(len(rows))
        return function(points[place], phases[rows])[:, None]

    values, unsettled = at_own_points(
        lambda place: lambda rows: at(place, rows),
        np.copy,
        Kriging(points, points.shape[1]),
        lambda _: tolerance,
        lambda _: 1.0,
    )
    errors = np.abs(values[:, 0] - function(points, phases))
    return errors[~unsettled], counts


@pytest.mark.parametrize("dimensions", [1, 2, 4])
@pytest.mark.parametrize("tolerance", [3e-3, 3e-4])
def test_settled_samples_are_as_close_as_was_asked(dimensions, tolerance):
    points = np.random.default_rng(0).normal(0, 0.15, (700, dimensions))
    errors, counts = interpolated(smooth, points, tolerance)
    assert len(errors) > 600 and len(counts) < 40 * dimensions
    assert np.sqrt(np.mean(errors**2)) < tolerance and errors.max() < 4 * tolerance


def test_a_narrow_cloud_needs_one_node_and_a_check():
    points = np.random.default_rng(0).normal(0, 1e-4, (700, 1))
    errors, counts = interpolated(smooth, points, 1e-3)
    assert len(errors) == 700 and errors.max() < 1e-3 and sum(counts) < 750


def test_a_function_that_is_not_smooth_is_soon_left_to_the_caller():
    points = np.random.default_rng(0).normal(0, 0.15, (700, 3))
    errors, counts = interpolated(lambda x, p: smooth(100 * x % 1, p), points, 1e-3)
    assert len(counts) < 700 / 20 and errors.max() < 1e-3


def test_repeated_points_and_samples_that_fail_at_a_node():
    points = np.repeat([[0.0, 0.0], [1, 0], [0, 1], [1, 1], [2, 2]], 40, axis=0) / 2
    errors, _ = interpolated(
        lambda x, p: np.where(p % 10, smooth(x, p), np.nan), points, 1e-6
    )
    assert len(errors) == 180 and errors.max() < 1e-6


def test_a_shared_function_gets_nodes_wherever_it_is_asked_for():
    cloud, nodes = np.random.default_rng(0).normal(0, 0.15, (500, 2)), []

    def function(x):
        nodes.append(x)
        return smooth(x, np.arange(5))

    kriged = Kriged(function, np.copy, cloud, 1e-4)
    for theta in cloud, cloud + 0.5:
        assert_allclose(kriged(theta), smooth(theta[:, None], np.arange(5)), atol=5e-4)
    assert len(nodes) < 120


def test_a_shared_function_with_a_pole_gives_way_to_the_plain_computation():
    cloud = np.random.default_rng(0).normal(0, 0.15, (500, 2))

    def function(x):
        return 1 / (0.7 - x.sum(axis=-1, keepdims=True)) ** 2

    kriged = Kriged(function, np.copy, cloud, 1e-4)
    for theta in cloud, cloud + 0.2, cloud:
        assert_allclose(kriged(theta), function(theta), atol=5e-4)
