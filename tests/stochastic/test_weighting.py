import numpy as np
import pytest

from surefix.stochastic.components import CLIP, Components
from surefix.stochastic.weighting import sigma_shape

LOW_AND_HIGH = np.radians([30.0, 90.0])
UNKNOWN = np.full(2, np.nan)


@pytest.mark.parametrize(
    ("model", "variance_ratio"),
    [
        ("equal", 1.0),
        ("sine", (4.3**2 + 3**2 / 0.25) / (4.3**2 + 3**2)),
        ("cosine", (4.3**2 + 3**2 * 0.75) / 4.3**2),
        ("inverse-cosine", (4.3**2 + 3**2 / 0.75) / (4.3**2 + 3**2 / np.cos(np.radians(75)) ** 2)),
        ("exponential", ((1 + 5 * np.exp(-2)) / (1 + 5 * np.exp(-6))) ** 2),
    ],
)
def test_the_elevation_models_follow_their_formulas(model, variance_ratio):
    low, high = sigma_shape(model, LOW_AND_HIGH, UNKNOWN)
    assert (low / high) ** 2 == pytest.approx(variance_ratio)


def test_variance_doubles_at_90_km_and_at_3_db_less():
    assert sigma_shape("baseline", LOW_AND_HIGH, UNKNOWN, 90e3) ** 2 == pytest.approx([2, 2])
    strengths = np.array([45 - 10 * np.log10(2), 50])
    assert sigma_shape("cn0", LOW_AND_HIGH, strengths) ** 2 == pytest.approx([2, 1])
    assert sigma_shape("cn0", LOW_AND_HIGH, UNKNOWN) == pytest.approx(
        sigma_shape("sine", LOW_AND_HIGH, UNKNOWN)
    )


def test_two_families_share_out_a_variance_and_one_wild_residual_counts_little():
    rng, components = np.random.default_rng(0), Components(4)
    cells = np.array([[0, 0, 1, 1], [2, 3, 2, 3]]).repeat(10, axis=1)
    truth, ones = np.array([1.0, 4.0, 9.0, 36.0]).repeat(10), np.ones(40)
    for _ in range(400):
        components.fade(0.99, 1.0)
        components.learn(cells, truth * rng.normal(size=40) ** 2, ones, ones)
    before = components.factor(cells)
    assert before == pytest.approx(truth, rel=0.15)
    components.learn(cells[:, :1].copy(), np.array([1e12]), ones[:1], ones[:1])
    assert components.factor(cells) == pytest.approx(before, rel=3 * CLIP / 1000)


def test_elevation_and_strength_add_their_variances():
    elevation_rad = np.radians([[-1.0], [3.0], [20.0], [90.0], [np.nan]])
    cn0_dbhz = np.array([-5.0, 0.0, 30.0, 45.0, 52.0, np.nan])
    sine = sigma_shape("sine", elevation_rad, cn0_dbhz)
    added = np.nan_to_num(10 ** (np.clip(45 - cn0_dbhz, 0, 45) / 10) - 1)
    shape = sigma_shape("sine-cn0", elevation_rad, cn0_dbhz)
    np.testing.assert_allclose(shape, np.sqrt(sine**2 + added), rtol=1e-13)
