import datetime
import json
import subprocess

import pytest

from surefix.recordings.summary import summarise
from tests.support.needs import SUREFIX


def inspect(*arguments):
    return subprocess.run([SUREFIX, "inspect", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("folder", ["rinex", "rtcm2", "rtcm3", "ssr", "ubx", "products"])
def test_every_sample_is_read(data, folder):
    for path in (data / "formats" / folder).iterdir():
        if path.suffix != ".chk":
            summary = json.loads(json.dumps(summarise(path), allow_nan=False))
            assert summary["epochs"] or summary["ephemerides"] or summary["other"], path.name


def test_json(data):
    summary = json.loads(inspect(data / "formats/rinex/AJAC3550.21D", "--json").stdout)
    assert (summary["format"], summary["version"]) == ("rinex-obs", "2.11")
    assert (summary["epochs"], summary["ephemerides"], summary["skipped"]) == (2, 0, 0)
    assert (summary["first"], summary["last"]) == (
        "2021-12-20T23:59:42.000Z",
        "2021-12-21T00:00:12.000Z",
    )
    assert (summary["compression"], summary["interval_s"]) == (["hatanaka"], 30)
    assert summary["signals"]["E"] == ["1X", "5X", "7X", "8X"]


def test_text_with_warnings_on_standard_error(data, tmp_path):
    (tmp_path / "cut").write_bytes((data / "formats/rinex/DUTH0630.22O").read_bytes()[:-300])
    done = inspect(tmp_path / "cut")
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.returncode == 0
    assert {"format rinex-obs 3.02", "signals G: 1C 2W", "skipped 1 (cut off: 1)"} <= set(rows)
    assert "line 73: cut off" in done.stderr


def test_an_undated_stream_is_counted_but_not_dated(data):
    path = data / "formats/rtcm3/piksi-5Hz.rtcm3"
    undated, dated = summarise(path), summarise(path, datetime.date(2018, 1, 3))
    assert undated["epochs"] == dated["epochs"] > 30
    assert (undated["first"], undated["needs_date"], dated["needs_date"]) == (None, True, False)
    assert "--date" in undated["warnings"][0]
    assert dated["first"].startswith("2018-01-0")


def test_a_streams_own_date_outranks_a_wrong_one(data):
    summary = summarise(data / "formats/rtcm3/leica.rtcm", datetime.date(2018, 3, 1))
    assert summary["first"] == "2018-01-02T18:47:21.000Z"
    assert "contradicts --date" in summary["warnings"][0]


def test_rtcm2_is_given_no_date(data):
    summary = summarise(data / "formats/rtcm2/sample.rtcm2")
    assert (summary["format"], summary["first"]) == ("rtcm2", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["absent"], "absent: cannot be read"), (["any", "--date", "1/2/24"], "YYYY-MM-DD")],
)
def test_bad_input_exits_with_2(arguments, message):
    done = inspect(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_has_messages_are_counted(data):
    path = data / "formats/ubx/gnss_1730.ubx"
    assert json.loads(inspect(path, "--json").stdout)["has_messages"] == 17


def test_a_stream_of_corrections_is_dated_by_its_clocks_and_not_by_its_frozen_biases(data):
    summary = summarise(data / "formats/ssr/idd2023229c.rtc")
    assert (summary["first"][:15], summary["last"][:15]) == ("2023-08-17T01:5", "2023-08-17T02:5")
