"""Files that converters and editors have left a little off the format."""

import hatanaka
import pytest

from surefix.gnss.events import GlonassEphemeris, Skipped, StationInfo
from surefix.recordings.files import read_events
from tests.support.rinex import (
    START,
    comparable,
    epoch2,
    epoch3,
    header,
    labelled,
    of_kind,
    types2,
    types3,
    values,
    write,
)

G05 = "G05" + values(2.1e7, 1.1e8)
NEW_SITE = [labelled("NEW", "MARKER NAME")]
TYPES_2 = types2("C1 L1 D1 S1 P2 L2 S2")


def story(events):
    return [
        event.station_id if isinstance(event, StationInfo) else event.time - START
        for event in events
        if not isinstance(event, Skipped)
    ]


def read(folder, *parts):
    return list(read_events(write(folder / "file", *parts)))


@pytest.mark.parametrize("version", ["3.04", "4.01"])
@pytest.mark.parametrize("flag", "2345")
@pytest.mark.parametrize("date", [" " * 28, " 2024 06 24 08 20  0.5000000"])
@pytest.mark.parametrize("mark", [" ", ""])
def test_an_event_line_needs_no_mark(tmp_path, version, flag, date, mark):
    event = [f"{mark}{date}  {flag}  1", *NEW_SITE]
    head = header(types3("G", "C1C L1C"), version=version)
    events = read(tmp_path, head, epoch3(0, G05), event, epoch3(1, G05))
    assert story(events) == [0, "NEW", 1] and not of_kind(events, Skipped)


@pytest.mark.parametrize("flag", [0, 1, 6])
def test_nor_does_an_epoch_line(tmp_path, flag):
    head, (line, record) = header(types3("G", "C1C L1C")), epoch3(1, G05, flag=flag)
    marked, bare = (
        read(tmp_path, head, epoch3(0, G05), [first, record], epoch3(2, G05))
        for first in (line, " " + line[1:])
    )
    assert comparable(bare) == comparable(marked)


@pytest.mark.parametrize("event_line", [[], ["garbage"], ["> garbage"]])
@pytest.mark.parametrize("old", [False, True])
def test_a_new_station_is_heard_even_without_its_event_line(tmp_path, event_line, old):
    head = header(types2("C1 L1"), version="2.11") if old else header(types3("G", "C1C L1C"))
    first, second = (epoch2(n, "G05", G05[3:]) if old else epoch3(n, G05) for n in (0, 1))
    events = read(tmp_path, head, first, event_line, NEW_SITE, second)
    assert story(events) == [0, "NEW", 1] and of_kind(events, Skipped)


def two_satellites(second):
    dual = values(2.1e7, 1.1e8, 500, 45, 2.1e7 + 3), values(8.6e7, 40)
    return epoch2(second, "G05G09", *dual, values(2.3e7, 1.2e8, -900, 41), "")


@pytest.mark.parametrize("joined", [False, True])
def test_rinex_2_keeps_its_last_epoch_without_the_last_blank_line(tmp_path, joined):
    head = header(TYPES_2, version="2.11")
    more = [*head, *two_satellites(2)] if joined else []
    whole = read(tmp_path, head, two_satellites(0), two_satellites(1), more)
    trimmed = read(tmp_path, head, two_satellites(0), two_satellites(1)[:-1], more)
    assert comparable(trimmed) == comparable(whole) and len(whole) == 2 + joined


@pytest.mark.parametrize("lost", [1, 2])
def test_but_a_line_lost_further_up_does_not_pass_for_that(tmp_path, lost):
    last = two_satellites(1)
    del last[lost]
    events = read(tmp_path, header(TYPES_2, version="2.11"), two_satellites(0), last)
    assert story(events) == [0] and [each.reason for each in of_kind(events, Skipped)] == [
        "cut off"
    ]


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("ending", [b"\n", b"\n\n", b"\n\n\n\n"])
def test_hatanaka_may_end_with_any_number_of_blank_lines(tmp_path, old, ending):
    head = header(types2("C1 L1"), version="2.11") if old else header(types3("G", "C1C L1C"))
    body = [epoch2(n, "G05G09", G05[3:], "") if old else epoch3(n, G05, "G09") for n in range(3)]
    plain = write(tmp_path / "plain", head, *body)
    compact = hatanaka.rnx2crx(plain.read_bytes())
    assert compact.endswith(b"\n\n")
    (tmp_path / "compact").write_bytes(compact.rstrip(b"\n") + ending)
    assert comparable(read_events(tmp_path / "compact")) == comparable(read_events(plain))


def test_a_hatanaka_line_that_may_have_lost_digits_costs_one_satellite(data, tmp_path):
    path = data / "formats/rinex/AJAC3550.21D"
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-2])
    events, whole = list(read_events(tmp_path / "cut")), of_kind(read_events(path))
    assert [each.reason for each in of_kind(events, Skipped)] == ["cut off"]
    assert len(set(whole[-1].sat) - set(of_kind(events)[-1].sat)) == 1


@pytest.mark.parametrize(
    ("head", "epochs", "named"),
    [
        (
            header(types3("J", "C1E L1E C9X")),
            [epoch3(n, "J04" + values(3.7e7, 1.9e8, 3.7e7)) for n in range(3)],
            "the type C9X of system J",
        ),
        (
            header(types2("C1 L1 C7"), version="2.11"),
            [epoch2(n, "G05R07", values(2e7, 1e8), values(2e7, 1e8, 2e7)) for n in range(3)],
            "the type C7 of system R",
        ),
    ],
)
def test_observations_of_an_unknown_signal_are_told_once(tmp_path, head, epochs, named):
    events = read(tmp_path, head, *epochs)
    assert [each.detail for each in of_kind(events, Skipped)] == [f"{named} is left out"]
    assert story(events) == [0, 1, 2]


@pytest.mark.parametrize(
    ("status", "flags", "health"),
    [(183, 3, 0), (183, 7, 1), (183, 4, 1), (182, 7, 0), (183, 0.999999999999e9, 0)],
)
def test_glonass_ln_is_read_from_the_health_flags(tmp_path, status, flags, health):
    rows = [(25_500, 0, 0, 0), (0, 0, 0, 1), (0, 0, 0, 0), (status, 0, 3, flags)]
    lines = [
        labelled("     3.05           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE"),
        labelled("", "END OF HEADER"),
        "R07 2024 06 24 08 15 00" + f"{0:19.12E}" * 3,
        *("    " + "".join(f"{value:19.12E}" for value in row) for row in rows),
    ]
    assert [each.health for each in of_kind(read(tmp_path, lines), GlonassEphemeris)] == [health]


def test_a_nul_in_a_hatanaka_header_shifts_nothing(data, tmp_path):
    path = data / "formats/rinex/AJAC3550.21D"
    (tmp_path / "padded").write_bytes(path.read_bytes().replace(b"\nAJAC ", b"\nAJAC\0"))
    assert comparable(read_events(tmp_path / "padded")) == comparable(read_events(path))
