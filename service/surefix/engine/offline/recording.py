"""The engine over a recording."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.engine.solution import Solution
from surefix.errors import InputError
from surefix.gnss.time import GpsTime
from surefix.messages import NoiseModel, SolutionRecord
from surefix.recordings.recording import Recording

_SCOUTED_EPOCHS = 120
_PRUNE_EPOCHS, _KEPT_S = 60, 1000.0  # the tests of continuity look back for up to 900 s


@dataclass(frozen=True, slots=True)
class Span:
    """The rover's epochs from `start` to `end`, both included. None leaves that side open."""

    start: GpsTime | None = None
    end: GpsTime | None = None


def engine_for(recording: Recording, settings: Settings, noise: NoiseModel | None) -> Engine:
    antennas, products = recording.antennas, recording.products
    if settings.mode == "ppp" and not products and not recording.navigation.corrected:
        raise InputError(
            "mode ppp needs precise orbits: add --sp3 and --clk, or SSR with --nav, "
            "or log the receiver's Galileo E6 pages"
        )
    if not recording.has_second_antenna and (settings.antenna_separation_m or settings.lever_arm_m):
        raise InputError("an antenna separation or a lever arm needs a second antenna")
    return Engine(
        settings,
        recording.navigation,
        antennas=antennas,
        products=products,
        noise=noise,
        second_antenna=recording.has_second_antenna,
    )


def smoothing_engine(
    recording: Recording, settings: Settings, noise: NoiseModel | None, span: Span
) -> Engine:
    """One that knows the noise of the first epochs, so that it need not start over in them."""
    if settings.lever_arm_m:
        raise InputError("--smooth follows the antenna, so it cannot be used with a lever arm")
    if settings.adaptive and noise is None:
        scout = engine_for(recording, settings, None)
        deque(islice(forward(scout, recording, span), _SCOUTED_EPOCHS), maxlen=0)
        noise = scout.noise_model()
    engine = engine_for(recording, settings, noise)
    engine.keep_trail()
    return engine


def forward(
    engine: Engine, recording: Recording, span: Span, age_s: float = 0.0
) -> Iterator[tuple[SolutionRecord, Solution | None]]:
    """With `age_s`, the base's data arrives that much late (Roberts 1993, 3.2.3.2)."""
    engine.describe_rover(recording.rover)
    engine.describe_base(recording.base)
    for count, step in enumerate(recording.steps(age_s)):
        if count % _PRUNE_EPOCHS == 0:
            for store in (recording.navigation.ssr, recording.navigation.has):
                store.prune_orbits_and_clocks(step.rover.time + -_KEPT_S)
        if span.end and step.rover.time > span.end:
            return
        for news in step.rover_news:
            engine.describe_rover(news)
        for report in step.interference:
            engine.add_interference(report)
        for epoch in step.base_passed:
            engine.add_base_epoch(epoch)
        for news in step.base_news:
            engine.describe_base(news)
        for corrections in step.corrections:
            engine.add_corrections(corrections)
        if engine.second_antenna:
            engine.second_antenna.hear(step.second_news, step.second)
        if not span.start or step.rover.time >= span.start:
            yield engine.advance(step.rover, step.base)
