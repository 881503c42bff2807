import numpy as np
import pytest

from evmarkets.training.evaluation.statistics import summarise


def test_the_score_is_a_ratio_of_means_and_is_not_clipped():
    result = summarise([[30, 50]], floor=[0, 20], reference=[10, 30])
    assert (result["mean_return"], result["score"], result["regret"]) == (40, 3, -20)
    assert summarise([[-10, 10]], floor=[0, 20], reference=[10, 30])["score"] == -1


def test_the_interval_is_paired():
    luck = np.random.default_rng(0).normal(0, 1000, 50)
    assert summarise([luck + 5], luck, luck + 10)["interval"] == pytest.approx([0.5, 0.5])


@pytest.mark.slow
def test_the_interval_covers_the_true_score():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(100):
        agent, floor, reference = rng.normal([[8], [0], [10]], 2, (3, 60))
        low, high = summarise([agent], floor, reference)["interval"]
        covered += low <= 0.8 <= high
    assert 88 <= covered <= 99


def test_seeds_combine_by_interquartile_mean_and_widen_the_interval():
    result = summarise([[value] * 2 for value in (-100, 1, 2, 6, 100)], [0, 0], [10, 10])
    assert result["score"] == pytest.approx(0.3)
    assert result["interval"][0] < 0 < 1 < result["interval"][1]


@pytest.mark.parametrize("reference", [[5, 5], [4, 4]])
def test_without_a_scale_there_is_only_regret(reference):
    result = summarise([[1, 1]], [5, 5], reference)
    assert (result["score"], result["interval"], result["regret"]) == (None, None, reference[0] - 1)


def test_a_doubtful_scale_has_no_interval():
    assert summarise([[1, 1, 1]], [0, 0, 0], [10, -9, 0])["interval"] is None
