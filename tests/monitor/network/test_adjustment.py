import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.monitor.network import adjustment
from surefix.monitor.network.adjustment import NetworkAdjustment, Observed
from surefix.monitor.network.topology import LONGEST_M, NEIGHBOURS, choose_baselines

SIGMA_M, KNOWN_M2 = 0.01, 0.003**2 * np.eye(3)


def scattered(count, random):
    return {f"s{n:03d}": random.uniform(0, 30e3 * count**0.5, 3) * [1, 1, 0] for n in range(count)}


def observed(markers_m, random, moves_m=(), shared=0.5):
    """`shared` of each baseline's variance belongs to its two stations, and so to their others."""
    at_m = {name: random.normal(0, SIGMA_M * (shared / 2) ** 0.5, 3) for name in markers_m}
    at_m = {
        name: at_m[name] + random.normal(0, 0.003, 3) + dict(moves_m).get(name, 0) for name in at_m
    }
    return {
        (one, other): Observed(
            at_m[one] - at_m[other] + random.normal(0, SIGMA_M * (1 - shared) ** 0.5, 3),
            SIGMA_M**2 * np.eye(3),
        )
        for one, other in choose_baselines(markers_m, set(), set())
    }


def verdict(baselines, moved=frozenset()):
    known_m2 = {name: KNOWN_M2 for ends in baselines for name in ends}
    return NetworkAdjustment(baselines, known_m2).verdict(moved, set(), 1e-6, 1e-3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(3, 30), st.integers(0, 2**32), st.floats(0.15, 1000))
def test_one_moved_station_is_identified_and_measured_in_any_network(count, seed, size_m):
    random = np.random.default_rng(seed)
    markers_m, direction = scattered(count, random), random.normal(size=3)
    name, move_m = (
        str(random.choice(list(markers_m))),
        size_m * direction / np.linalg.norm(direction),
    )
    found = verdict(observed(markers_m, random, {name: move_m}))
    assert (found.identified, found.inseparable) == ([name], [])
    for each, (vector_m, _) in found.displacements.items():
        assert vector_m == pytest.approx(move_m * (each == name), abs=0.05)


def test_two_stations_that_move_at_once_are_both_identified():
    random = np.random.default_rng(1)
    moves_m = {"s001": np.array([0.2, 0, 0]), "s002": np.array([0, -0.15, 0])}
    baselines = observed(scattered(5, random), random, moves_m)
    assert sorted(verdict(baselines).identified) == ["s001", "s002"]
    assert verdict(baselines, moved={"s001"}).identified == ["s002"]


def test_a_wrong_fix_is_the_baselines_fault():
    random = np.random.default_rng(2)
    baselines, ends = observed(scattered(4, random), random), ("s000", "s002")
    baselines[ends] = baselines[ends]._replace(vector_m=np.array([0.19, 0.1, 0.3]))
    found = verdict(baselines)
    assert (found.identified, found.inseparable) == ([ends], [])


def test_a_pair_that_hangs_on_weak_baselines_cannot_be_told_apart():
    sharp_m2, blunt_m2, move_m = 1e-4 * np.eye(3), np.eye(3), np.array([0.2, 0, 0])
    baselines = {
        ("a", "b"): Observed(move_m, sharp_m2),
        ("a", "c"): Observed(move_m, blunt_m2),
        ("b", "c"): Observed(0 * move_m, blunt_m2),
    }
    found = verdict(baselines)
    assert found.identified == [] and set(*found.inseparable) == {"a", "b", ("a", "b")}


@pytest.mark.parametrize("shared", [0.0, 1.0])
def test_the_error_bar_holds_however_a_stations_baselines_are_correlated(shared):
    random, squares = np.random.default_rng(3), []
    for _ in range(40):
        found = verdict(observed(scattered(8, random), random, shared=shared))
        assert not found.identified and not found.inseparable
        squares += [
            v_m @ np.linalg.solve(c_m2, v_m) / 3 for v_m, c_m2 in found.displacements.values()
        ]
    assert 0.3 < np.mean(squares) < 1.0


def test_the_work_for_each_station_does_not_grow_with_the_network(monkeypatch):
    sizes, invert = [], np.linalg.inv
    monkeypatch.setattr(np.linalg, "inv", lambda a: sizes.append(a.shape[-1]) or invert(a))
    for count in (30, 300):
        sizes.clear()
        random = np.random.default_rng(4)
        moves_m = {f"s{n:03d}": random.normal(0, 0.5, 3) for n in range(0, count, 30)}
        baselines = observed(scattered(count, random), random, moves_m)
        assert sorted(verdict(baselines).identified) == sorted(moves_m)
        assert len(baselines) <= NEIGHBOURS * count
        assert len(sizes) < 8 * count and max(sizes) <= 3 * adjustment.NEIGHBOURHOOD


def test_a_moved_or_failed_neighbour_is_passed_over_and_a_distant_one_is_never_joined():
    markers_m = {name: np.array([1000.0 * 2**n, 0, 0]) for n, name in enumerate("abcdef")}
    markers_m["z"] = np.array([0, 2 * LONGEST_M, 0])

    def of_a(moved=frozenset(), failed=frozenset()):
        return [other for one, other in choose_baselines(markers_m, moved, failed) if one == "a"]

    assert of_a() == ["b", "c", "d"]
    assert of_a(moved={"b"}) == ["b", "c", "d", "e"]  # b's own baselines go on measuring it
    assert of_a(failed={("a", "c")}) == ["b", "d", "e"]
    assert not any("z" in ends for ends in choose_baselines(markers_m, set(), set()))


def test_a_doubt_lasts_until_the_station_passes_at_the_lower_level():
    cov_m2 = SIGMA_M**2 * np.eye(3)
    known_m2 = dict.fromkeys("abc", KNOWN_M2)
    for size_m, doubted, wanted in (
        (0.055, set(), False),
        (0.055, {"a"}, True),
        (0.02, {"a"}, False),
    ):
        lines = {
            ends: Observed(np.array([size_m * ("a" in ends), 0, 0]), cov_m2)
            for ends in (("a", "b"), ("a", "c"), ("b", "c"))
        }
        found = NetworkAdjustment(lines, known_m2).verdict(set(), doubted, 1e-6, 1e-3)
        assert not found.identified and any("a" in each for each in found.inseparable) == wanted
