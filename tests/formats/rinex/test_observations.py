import gzip
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surefix.errors import InputError
from surefix.formats.rinex.fields import parse_fields
from surefix.gnss.events import Skipped, StationInfo
from surefix.gnss.keys import sat_name, signal_name
from surefix.recordings.files import read_events
from surefix.recordings.unpacking import Source
from tests.support.rinex import (
    START,
    comparable,
    convbin,
    epoch2,
    epoch3,
    header,
    labelled,
    of_kind,
    our_table,
    plain_table,
    types2,
    types3,
    values,
    write,
)

GPS_TYPES = types3("G", "C1C L1C")
G01, G02 = "G01" + values(20e6, 105e6), "G02" + values(21e6, 110e6)


@pytest.fixture
def read(tmp_path):
    return lambda *parts: list(read_events(write(tmp_path / "file", *parts)))


def rows(epoch):
    pairs = zip(epoch.sat, epoch.signal, strict=True)
    return [f"{sat_name(sat)} {signal_name(signal)}" for sat, signal in pairs]


def skips(events):
    return [(event.reason, event.line) for event in of_kind(events, Skipped)]


@pytest.mark.parametrize(
    "name",
    [
        "14601736.18o",
        "ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
        "AJAC3550.21O",
        "DUTH0630.22O",
        "GEOP092I.24o.gz",
        "KMS300DNK_R_20221591000_01H_30S_MO.crx",
        "KOSG0010.95O",
        "P43300USA_R_20190012056_17M_15S_MO.crx.bz2",
        "ab430140.18o.zip",
        "ac660270.18o.Z",
        "delf0010.21o",
    ],
)
def test_every_value_equals_convbins(data, tmp_path, name):
    with Source(data / "formats/rinex" / name) as source:
        (tmp_path / "plain").write_bytes(b"".join(source.chunks))
    theirs, _ = plain_table(convbin(tmp_path / "plain", "rinex", tmp_path)[0])
    assert len(theirs) > 90
    assert our_table(data / "formats/rinex" / name) == theirs


@pytest.mark.parametrize(
    "pair", [("AJAC3550.21D", "AJAC3550.21O"), ("ACOR00ESP*.crx", "ACOR00ESP*.rnx")]
)
def test_hatanaka_equals_plain(data, pair):
    packed, plain = (list(read_events(next(data.glob(f"formats/rinex/{p}")))) for p in pair)
    assert of_kind(plain)
    assert comparable(packed) == comparable(plain)


def test_applied_phase_shifts_are_not_applied_again(data):
    path = data / "fujisawa/3034078M1.21O"
    assert "G L2X -0.25000" in path.read_text()
    assert our_table(path) == plain_table(path.read_text())[0]


@given(st.lists(st.tuples(st.integers(-(10**12) + 1, 10**13 - 1), st.integers(0, 7)), min_size=1))
def test_compiled_fields_equal_pythons_float(items):
    line = values(*((thousandths / 1000, lli) for thousandths, lli in items))
    parsed, flags, sound = parse_fields([line], len(items))
    expected = [float(line[at : at + 14]) or math.nan for at in range(0, len(line), 16)]
    np.testing.assert_array_equal(parsed[0], [*expected, math.nan])
    assert flags[0, :-1].tolist() == [lli for _, lli in items]
    assert sound[0]


@pytest.mark.parametrize(
    "field", ["  2000000.12", "   20000000.123", "  2000O000.123", "  200 0.123"]
)
def test_a_shifted_or_damaged_field_gives_no_number(field):
    assert not parse_fields([field], 1)[2][0]


def test_header_describes_the_station(data):
    station = next(read_events(data / "formats/rinex/DUTH0630.22O"))
    assert station == StationInfo(
        station_id="DUTH",
        marker_ecef_m=(4362689.8809, 2026647.9686, 4174234.2239),
        antenna_offset_enu_m=(0.0, 0.0, 0.183),
        antenna="LEIAT504GG      LEIS",
        receiver="LEICA GRX1200GGPRO",
    )


def test_glonass_carriers_come_from_the_header_or_wait(read):
    slots = labelled("  1 R02 -4", "GLONASS SLOT / FRQ #")
    records = "R02" + values(20e6, 1e8), "R01" + values(21e6, 1e8)
    [epoch] = read(header(types3("R", "C1C L1C"), slots), epoch3(0, *records))
    assert rows(epoch) == ["R01 1C", "R02 1C"]
    np.testing.assert_array_equal(epoch.carrier_hz, [math.nan, 1602e6 - 4 * 562_500])


@pytest.mark.parametrize(
    ("system", "stated", "ahead_s"),
    [("M", "GPS", 0), ("M", "GAL", 0), ("M", "BDT", 14), ("M", "GLO", 18), ("C", "", 14),
     ("R", "", 18)],
)  # fmt: skip
def test_time_systems(read, system, stated, ahead_s):
    first = labelled(f"{'':48}{stated}", "TIME OF FIRST OBS")
    [epoch] = read(header(GPS_TYPES, first, system=system), epoch3(0, G01))
    assert epoch.time == START + ahead_s


def test_scale_factors(read):
    scale = labelled("G   10   1 L1C", "SYS / SCALE FACTOR")
    whole_system = labelled("E  100", "SYS / SCALE FACTOR")
    head = header(GPS_TYPES, types3("E", "C1C L1C"), scale, whole_system)
    [epoch] = read(head, epoch3(0, G01, "E01" + values(25e8, 1e8)))
    assert epoch.code_m.tolist() == [20e6, 25e6]
    assert epoch.phase_cycles.tolist() == [10.5e6, 1e6]


@pytest.mark.parametrize(
    ("version", "mode", "expected"),
    [("3.02", "I", "2I"), ("3.02", "X", "2X"), ("3.04", "X", "1X"), ("3.04", "P", "1P")],
)
def test_beidou_band_1(read, version, mode, expected):
    [epoch] = read(
        header(types3("C", f"C1{mode}"), version=version), epoch3(0, "C06" + values(4e7))
    )
    assert rows(epoch) == [f"C06 {expected}"]


def test_rinex2_phase_joins_the_code_that_the_satellite_has(read):
    whole, no_p2 = values(1, 2, 3, 4, 5), values(1, 2, 3, None, 5)
    head = header(types2("C1 L1 C2 P2 L2"), version="2.11")
    [epoch] = read(head, epoch2(0, "G01 02R03", whole, no_p2, whole))
    assert rows(epoch) == [
        *("G01 1C", "G01 2W", "G01 2X", "G02 1C", "G02 2X", "R03 1C", "R03 2C", "R03 2P")
    ]
    np.testing.assert_array_equal(epoch.code_m, [1, 4, 3, 1, 3, 1, 3, 4])
    np.testing.assert_array_equal(epoch.phase_cycles, [2, 5, math.nan, 2, 5, 2, math.nan, 5])


def test_squaring_receivers_have_half_cycles(read):
    factors = labelled("     1     2", "WAVELENGTH FACT L1/2")
    records = values(1, 2, 3), values(1, 2, (3, 2))
    [epoch] = read(
        header(types2("C1 L1 L2"), factors, version="2.11"), epoch2(0, "G01G02", *records)
    )
    assert epoch.half_cycle.tolist() == [False, True, False, False]


def test_arcs_end_at_slips_gaps_half_cycles_and_power_failures(read):
    phases = [1.0, (1.0, 4), (1.0, 1), 1.0, None, 1.0, (1.0, 2), (1.0, 2), 1.0, 1.0]
    parts = [
        epoch3(second, "G01" + values(20e6, phase), G02, flag=int(second == 9))
        for second, phase in enumerate(phases)
    ]
    epochs = read(header(GPS_TYPES), *parts)
    changes = np.diff([epoch.arc for epoch in epochs], axis=0) != 0
    assert (1 + np.flatnonzero(changes[:, 0])).tolist() == [2, 5, 6, 8, 9]
    assert (1 + np.flatnonzero(changes[:, 1])).tolist() == [9]
    assert [second for second, epoch in enumerate(epochs) if epoch.half_cycle[0]] == [6, 7]


def test_header_changes_in_mid_file(read):
    height = labelled("        1.5000        0.0000        0.0000", "ANTENNA: DELTA H/E/N")
    event = [f">{'':30}4  3", types3("G", "L1C C1C"), height, labelled("> moved", "COMMENT")]
    swapped = "G01" + values(105e6, 20e6)
    before, news, after = read(header(GPS_TYPES), epoch3(0, G01), event, epoch3(1, swapped))
    assert news == StationInfo(antenna_offset_enu_m=(0.0, 0.0, 1.5))
    assert (before.code_m, before.arc) == (after.code_m, after.arc)


@pytest.mark.parametrize("old", [False, True])
def test_files_joined_end_to_end(read, old):
    def file(second, names, *row):
        if old:
            return header(types2(names), version="2.11") + epoch2(second, "G01", values(*row))
        listed = types3("G", names.replace("1", "1C"))
        return header(listed) + epoch3(second, "G01" + values(*row))

    epochs = read(file(0, "C1 L1", 1, 2), file(1, "L1 C1", 2, 1))
    assert [(epoch.code_m[0], epoch.phase_cycles[0]) for epoch in epochs] == [(1, 2), (1, 2)]


def test_rinex2_events_and_slip_records_are_not_epochs(read):
    events = read(
        header(types2("C1 L1"), version="2.11"),
        epoch2(0, "G01", values(1, 2)),
        [f"{'':28}4  1", types2("L1 C1")],
        epoch2(0.5, "", flag=5),
        epoch2(0.7, "G01", values(1, None), flag=6),
        epoch2(1, "G01", values(2, 1)),
    )
    assert [(epoch.time - START, epoch.code_m[0]) for epoch in events] == [(0, 1), (1, 1)]


def test_a_damaged_line_costs_only_its_satellite(read):
    events = read(header(GPS_TYPES), epoch3(0, G01.replace("000.", "0x0."), G02))
    assert skips(events) == [("bad line", 5)]
    assert rows(of_kind(events)[0]) == ["G02 1C"]


def test_two_epochs_are_never_mixed(read):
    """The end of one epoch and the first line of the next are lost."""
    lost = [*epoch3(1, G01, G02)[:2], *epoch3(2, G01, G02)[1:]]
    events = read(header(GPS_TYPES), epoch3(0, G01, G02), lost, epoch3(3, G01, G02))
    first, last = of_kind(events)
    assert (last.time - first.time, skips(events)) == (3, [("bad epoch", 7)])
    assert (first.arc != last.arc).all()


@pytest.mark.parametrize("change", [lambda r: r[:1], lambda r: [r[0], *r]])
def test_rinex2_lines_never_slide_to_another_satellite(read, change):
    records = [values(1, 2), values(3, 4)]
    events = read(
        header(types2("C1 L1"), version="2.11"),
        epoch2(0, "G01G02", *change(records)),
        epoch2(1, "G01G02", *records),
    )
    assert skips(events) == [("bad epoch", 4)]
    assert [epoch.time for epoch in of_kind(events)] == [START + 1]


def test_an_epoch_out_of_order_costs_only_itself(read):
    events = read(header(GPS_TYPES), *(epoch3(s, G01) for s in (0, 1, 1, 900, 2, 0, 3)))
    assert [epoch.time - START for epoch in of_kind(events)] == [0, 1, 2, 3]
    assert skips(events) == [("out of order", None)] * 3


@pytest.mark.parametrize("name", ["DUTH0630.22O", "KOSG0010.95O"])
def test_a_file_cut_anywhere_gives_no_wrong_value(data, tmp_path, name):
    path = data / "formats/rinex" / name
    whole, content = our_table(path), path.read_bytes()
    for end in range(len(content) - 200, len(content)):
        (tmp_path / "cut").write_bytes(content[:end])
        assert our_table(tmp_path / "cut").items() <= whole.items()


def test_a_cut_off_last_epoch_is_named_by_its_line(data, tmp_path):
    path = data / "formats/rinex/DUTH0630.22O"
    content = path.read_bytes()
    (tmp_path / "cut").write_bytes(content[:-300])
    *events, warning = sorted(read_events(tmp_path / "cut"), key=lambda e: isinstance(e, Skipped))
    assert comparable(events) == comparable(read_events(path))[:-1]
    line = content[: content.rindex(b"\n>")].count(b"\n") + 2
    assert (warning.reason, warning.line) == ("cut off", line)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: gzip.compress(text.encode("utf-16")),
        lambda text: text.encode("latin-1"),
        lambda text: ("\n" + text).encode(),
        lambda text: text.replace("\n", "  \n").encode(),
    ],
)
@pytest.mark.parametrize("name", ["DUTH0630.22O", "14601736.18o", "14601736.18n", "AJAC3550.21D"])
def test_however_it_was_saved(data, tmp_path, name, save):
    path = data / "formats/rinex" / name
    text = path.read_text().replace(
        "COMMENT", "COMMENT\n" + labelled("Tromsø 5°\x85", "COMMENT"), 1
    )
    (tmp_path / "saved").write_bytes(save(text))
    assert comparable(read_events(tmp_path / "saved")) == comparable(read_events(path))


@pytest.mark.parametrize("ending", [b"", b"\n\n\n", b"\n\x1a"])
@pytest.mark.parametrize("name", ["DUTH0630.22O", "KOSG0010.95O", "14601736.18n"])
def test_however_it_ends(data, tmp_path, name, ending):
    path = data / "formats/rinex" / name
    (tmp_path / "saved").write_bytes(path.read_bytes().rstrip() + ending)
    assert comparable(read_events(tmp_path / "saved")) == comparable(read_events(path))


@pytest.mark.parametrize(
    "content", ["1.5 0 0 ", "        1.5000        0.0000        0.0000" + " " * 17]
)
def test_an_edited_antenna_height_is_not_lost(read, content):
    [station] = read(header(GPS_TYPES, content + "ANTENNA: DELTA H/E/N"))
    assert station.antenna_offset_enu_m == (0, 0, 1.5)


@pytest.mark.parametrize("padding", [54, 53])
def test_a_utf8_name_padded_by_characters_or_by_bytes(tmp_path, padding):
    lines = header(GPS_TYPES, "Tromsø" + " " * padding + "MARKER NAME")
    (tmp_path / "file").write_text("\n".join(lines), "utf-8")
    assert list(read_events(tmp_path / "file")) == [StationInfo(station_id="Tromsø")]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (header(), "lists no observation types"),
        (header(GPS_TYPES.replace("  2 ", "  3 ")), "announces 3 observation types but lists 2"),
        (header(GPS_TYPES)[:-1], "ends before END OF HEADER"),
        (header(GPS_TYPES, version="5.00"), "version 5 is not supported"),
        (header(GPS_TYPES, labelled(f"{'':48}XYZ", "TIME OF FIRST OBS")), "time system 'XYZ'"),
        (header(GPS_TYPES, labelled("G    0", "SYS / SCALE FACTOR")), "line 3: SYS / SCALE"),
    ],
)
def test_unusable_headers_are_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)
