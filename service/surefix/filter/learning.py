"""What an epoch's outcome teaches of the noise and of the atmosphere."""

import numpy as np

from surefix.engine.epoch import Outcome
from surefix.estimation.lookup import lookup
from surefix.filter.atmosphere import Atmosphere
from surefix.stochastic.noise import NoiseLearner


def learn_noise(learner: NoiseLearner, outcome: Outcome) -> None:
    """From the rows that were kept and tested."""
    found = outcome.estimate
    for phase, growth in enumerate(outcome.growth.tolist()):
        if growth > 1:
            learner.scale(bool(phase), growth)
    share = 1 - found.explained_m2 / outcome.equations.variance_m2
    residuals = np.array([found.residual_m, share, found.step_share])
    residuals[1:] = np.clip(residuals[1:], 0.0, 1.0)
    rows = np.flatnonzero(found.kept & (outcome.adapted.tests.strength[: len(share)] > 0))
    channels, signals = outcome.rows.channel[rows], outcome.signals.take(rows)
    learner.learn(channels, signals, residuals[:, rows], outcome.elapsed_s)


def learn_atmosphere(atmosphere: Atmosphere, outcome: Outcome) -> None:
    """Each state's size from its estimate, and its rate from the test of a step in it."""
    equations, advanced = outcome.equations, outcome.equations.advanced
    learned = [(part, part.cells) for part in equations.disturbances if part.cells is not None]
    if not learned:
        return
    states = np.concatenate([part.keys for part, _ in learned])
    wanted = np.concatenate([part.variance for part, _ in learned])
    place = lookup(advanced.processes.keys, states)
    mean, root = outcome.estimate.of(states)
    share = 1 - np.vecdot(root, root) / advanced.processes.variance[place]
    tests = outcome.adapted.fit.tests(equations.design[:, equations.prior.index(states)].T)
    step_share = np.minimum(advanced.step_variance[place] * tests.strength**2, 1.0)
    novelty = np.minimum(outcome.elapsed_s / advanced.processes.time_s[place], 1.0)
    atmosphere.learn(
        np.concatenate([cells for _, cells in learned]),
        np.array([mean**2 / wanted, np.maximum(share, 0.0)]),
        np.array([step_share * tests.w**2, step_share]),
        np.where(advanced.step_variance[place] > 0, novelty, 1.0),
        outcome.elapsed_s,
    )
