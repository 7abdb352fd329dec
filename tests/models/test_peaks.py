"""Peaks on a grid."""

import numpy as np

from spreg_boot._models.peaks import best_of, best_peaks, is_peak


def test_a_peak_is_as_high_as_its_diagonal_neighbours_too():
    grid = np.array([[5.0, 0, 0], [0, 6, 0], [0, 0, 0], [7, 0, np.nan]])
    owner, place = best_peaks(grid.reshape(1, -1), grid.shape, 2.0)
    assert owner.tolist() == [0, 0] and place.tolist() == [9, 4]


def test_each_sample_keeps_its_own_best_within_the_gap():
    heights = np.array([[1.0, 0, 3, 0, 2, 0, -9], [-np.inf] * 7, [9, 0, 0, 0, 0, 0, 1]])
    owner, place = best_peaks(heights, [7], 5.0, most=2)
    assert owner.tolist() == [0, 0, 1, 1, 2] and place.tolist() == [2, 4, 0, 1, 0]


def test_a_flat_stretch_may_count_once():
    heights = np.array([[0.0, 2, 2, 2, 1]])
    assert is_peak(heights, [5]).sum() == 3
    assert np.flatnonzero(is_peak(heights, [5], once=True)).tolist() == [1]


def test_the_first_key_leads():
    owner, first, second = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [5, 0, 3, 9]])
    assert best_of(owner, first, second).tolist() == [3, 2]
