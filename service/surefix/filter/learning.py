"""What an epoch's adjustment teaches of the noise and of the atmosphere."""

import numpy as np

from surefix.estimation.algebra.lookup import lookup
from surefix.filter.adjustment import Adjustment
from surefix.filter.atmosphere import Atmosphere
from surefix.stochastic.noise import NoiseLearner


def learn_noise(learner: NoiseLearner, adjustment: Adjustment) -> None:
    """From the rows that were kept and tested."""
    estimate = adjustment.estimate
    for phase, growth in enumerate(adjustment.noise_growth.tolist()):
        if growth != 1:
            learner.scale(bool(phase), growth)
    share = 1 - estimate.explained_m2 / adjustment.equations.variance_m2
    residuals = np.array([estimate.residual_m, share, estimate.step_share])
    residuals[1:] = np.minimum(np.maximum(residuals[1:], 0.0), 1.0)
    rows = (estimate.kept & (adjustment.adapted.tests.strength[: len(share)] > 0)).nonzero()[0]
    channels, signals = adjustment.measurements.channel[rows], adjustment.signals.take(rows)
    learner.learn(channels, signals, residuals.take(rows, 1), adjustment.elapsed_s)


def learn_atmosphere(atmosphere: Atmosphere, adjustment: Adjustment) -> None:
    """Each state's size from its estimate, and its rate from the test of a step in it."""
    equations, advanced = adjustment.equations, adjustment.equations.advanced
    learned = [(part, part.cells) for part in equations.disturbances if part.cells is not None]
    if not learned:
        return
    states = np.concatenate([part.keys for part, _ in learned])
    wanted = np.concatenate([part.variance for part, _ in learned])
    place = lookup(advanced.processes.keys, states)
    mean, root = adjustment.estimate.of(states)
    share = 1 - np.vecdot(root, root) / advanced.processes.variance[place]
    tests = adjustment.adapted.fit.tests(equations.signatures(states))
    step_share = np.minimum(advanced.step_variance[place] * tests.strength**2, 1.0)
    novelty = np.minimum(adjustment.elapsed_s / advanced.processes.time_s[place], 1.0)
    atmosphere.learn(
        np.concatenate([cells for _, cells in learned]),
        np.array([mean**2 / wanted, np.maximum(share, 0.0)]),
        np.array([step_share * tests.w**2, step_share]),
        np.where(advanced.step_variance[place] > 0, novelty, 1.0),
        adjustment.elapsed_s,
    )
