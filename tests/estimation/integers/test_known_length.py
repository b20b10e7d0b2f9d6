import numpy as np

from surefix.estimation.integers.fixing import Acceptance, resolve
from surefix.estimation.integers.known_length import KnownLength, resolve_with_length

ACCEPTANCE = Acceptance(failure_rate=0.001, ratio=2.0, misfit=3.9)
POSITION, FLOATS = np.arange(3), np.arange(3, 11)


def outcomes(length_m):
    """One epoch of eight phases and codes on a baseline of 5 m, whose integers are all zero."""
    random = np.random.default_rng(1)
    for _ in range(150):
        lines = random.normal(size=(8, 3))
        lines /= np.linalg.norm(lines, axis=1)[:, None]
        design = np.block(
            [[lines / 0.45, np.zeros((8, 8))], [lines / 0.005, np.eye(8) * 0.19 / 0.005]]
        )
        root = np.linalg.pinv(design)
        mean = root @ random.normal(size=16)
        free = resolve(mean, root, FLOATS, ACCEPTANCE)
        known = KnownLength(length_m, 0.005, POSITION, np.array([3.0, 4.0, 0.0]))
        yield mean, root, free, resolve_with_length(mean, root, FLOATS, ACCEPTANCE, known, free)


def is_whole(resolution):
    return bool(resolution.fix) and len(resolution.fix.values) == len(FLOATS)


def test_the_length_fixes_more_and_stays_out_of_the_solution():
    results = list(outcomes(5.0))
    whole = [(mean, root, known.fix) for mean, root, _, known in results if is_whole(known)]
    assert len(whole) > 1.1 * sum(is_whole(free) for *_, free, _ in results)
    for mean, root, fix in whole:
        cov = root @ root.T
        expected = mean - cov[:, FLOATS] @ np.linalg.solve(cov[3:, 3:], mean[FLOATS])
        assert np.allclose(fix.given(mean, root)[0], expected, atol=1e-8)


def test_a_length_that_the_floats_contradict_is_not_used():
    assert all(known is free for *_, free, known in outcomes(9.0))
