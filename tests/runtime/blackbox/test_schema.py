"""What is stored by name: every type has a form, and no stored name is ever lost."""

import datetime
import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np
import pytest

from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.events import CodeBiases, StationInfo
from surefix.gnss.models.antennas import Antennas, Calibration, PhaseCentre
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import OrbitTable, Products
from surefix.gnss.time import GpsTime
from surefix.runtime.blackbox import entries, exact, schema, values
from surefix.runtime.blackbox.catalogue import catalogue
from surefix.runtime.blackbox.portable import SavedGroup, SavedPipeline
from surefix.runtime.protocol import Plan
from surefix_sim.scenario import Scenario

STORED = json.loads((Path(__file__).with_name("samples") / "format-2-fields.json").read_text())
FILES = {Antennas: schema.AntennaFiles, Products: schema.ProductFiles}
LEAVES = (NoneType, bool, int, float, str, bytes, object, Any, GpsTime, datetime.date, Path)
ROOTS = {kind.__name__.lower(): kind for kind in get_args(entries.Entry)}
ROOTS |= {"group": SavedGroup, "pipeline": SavedPipeline}


def records(hint, place):
    """Each record that `hint` leads to, by its kind or else by the way to it."""
    hint, origin, arguments = FILES.get(hint, hint), get_origin(hint), get_args(hint)
    if hint in LEAVES or hint is ... or origin in (Literal, np.ndarray):
        return
    if origin in (Union, UnionType):
        several = [each for each in arguments if each not in LEAVES and schema.fields_of(each)]
        nameless = [each for each in several if each not in schema.KINDS]
        assert len(several) < 2 or not nameless, f"give {nameless} a word in schema.KINDS"
    if origin in (Union, UnionType, list, tuple, set, frozenset, dict, Mapping):
        for argument in arguments:
            yield from records(argument, place)
    elif not issubclass(hint, Enum):
        fields = schema.fields_of(hint)
        assert fields or hint is entries.Ticked, f"{place}: the black box has no form for {hint}"
        yield (place := schema.KINDS.get(hint, place)), hint
        for name, inner in fields.items():
            yield from records(inner, f"{place}.{schema.FORMER_NAMES.get((hint, name), name)}")


def needed(kind):
    if hasattr(kind, "__required_keys__"):
        hints = schema.fields_of(kind)
        return {name for name in kind.__required_keys__ if NoneType not in get_args(hints[name])}
    parameters = inspect.signature(kind).parameters.values()
    return {each.name for each in parameters if each.default is each.empty}


def test_every_field_that_was_ever_stored_is_still_read_and_new_ones_have_defaults():
    """After a release, add its new fields to the list. Nothing is ever taken off it."""
    found = dict(pair for name, root in ROOTS.items() for pair in records(root, name))
    for place, stored in STORED.items():
        kind, stored = found[place], set(stored.split())
        names = {schema.FORMER_NAMES.get((kind, n), n): n for n in schema.fields_of(kind)}
        assert stored <= set(names), f"{place}: a renamed field goes into schema.FORMER_NAMES"
        lacking = needed(kind) - {names[name] for name in stored}
        assert not lacking, f"{place}: older files lack {lacking}, so give it a default"


def test_a_later_version_reads_with_its_defaults_and_its_new_names(monkeypatch):
    @dataclass
    class Later:
        stream: str
        severity: int = 3

    monkeypatch.setitem(schema.FORMER_NAMES, (Later, "stream"), "source")
    assert schema.read(Later, schema.write(entries.Troubled("a", "b"))) == Later("a", 3)


def whole_plan():
    centre = PhaseCentre((0.0, 0.0, 0.1), np.zeros(2), np.ones((2, 2)))
    antennas = Antennas(
        Calibration("A NONE", np.arange(2.0), {(0, 1): centre}, sat, GpsTime(5))
        for sat in (None, 3)
    )
    table = OrbitTable(np.arange(9), np.arange(1, 3), np.ones((9, 2, 3)), np.zeros((9, 2)))
    navigation = tuple(next(Scenario(systems="GR", precise=True).steps()).navigation)
    return Plan(
        *("a", Settings(excluded=("G05",), base_ecef_m=(6.4e6, 0.0, 0.0)), "rover"),
        date=datetime.date(2026, 6, 22),
        geoid=Path("geoid.tif"),
        navigation=navigation,
        antennas=antennas,
        products=Products([table]),
    )


def test_a_plan_comes_back_whole_and_what_plans_share_is_stored_once():
    plan = whole_plan()
    group = SavedGroup({}, [replace(plan, station=f"s{n}") for n in range(20)], {}, None, None, 0.0)
    data = schema.write(group)
    assert len(data) < len(schema.write(plan)) + 20 * 2000
    first, *_, last = schema.read(SavedGroup, data).waiting
    assert first.antennas is last.antennas and first.navigation is last.navigation
    assert repr(replace(first, station="a", antennas=None, products=None)) == repr(
        replace(plan, antennas=None, products=None)
    )
    known = catalogue(Plan.__module__)
    assert exact.dump(first.products, known) == exact.dump(plan.products, known)
    assert repr(first.antennas.calibrations()) == repr(plan.antennas.calibrations())


def test_a_sky_is_rebuilt_from_its_events():
    sky, rebuilt = Navigation(), Navigation()
    for step in Scenario(systems="GRE", precise=True).steps(12):
        for event in step.navigation:
            sky.add(event)
        rover = step.rover
        sky.add(CodeBiases(rover.time, rover.time + 5, rover.sat, rover.signal, rover.cn0_dbhz))
    for event in sky.events():
        rebuilt.add(event)
    time, rows = step.rover.time, list(zip(step.rover.sat, step.rover.signal, strict=True))

    def answers(of):
        return [
            (
                of.ephemeris(sat, time),
                of.ssr.correction(sat, time),
                of.biases.bias_m(sat, sig, time),
            )
            for sat, sig in rows
        ]

    assert answers(rebuilt) == answers(sky) and any(None not in each for each in answers(sky))
    assert rebuilt.klobuchar == sky.klobuchar


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"station_id": 7}, "chunk: station_id: expected str, not int"),
        ({"arp_ecef_m": [1.0]}, "arp_ecef_m: expected 3 items, not 1"),
        ({"$kind": "start"}, "no kind that belongs here"),
    ],
)
def test_a_value_of_the_wrong_shape_is_named(change, complaint):
    document = values.unpack(schema.write(entries.Received("a", [StationInfo()])))
    document["chunk"] = [document["chunk"][0] | change]
    with pytest.raises(InputError, match=complaint):
        schema.read(entries.Received, values.pack(document))
