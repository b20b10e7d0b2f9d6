import pickle
import subprocess
from dataclasses import fields, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.config import StationConfig, load, parse
from surefix.config.reading import MAX_CONFIG_BYTES
from surefix.engine.settings import Settings
from surefix.errors import InputError
from tests.support.needs import ROOT, SUREFIX

STATION = '[[stations]]\nid = "pilot-1"\nrover = "tcp://127.0.0.1:4001"\n'
BASE = 'base = "ntrip://caster.example/HARBOUR"\n'
SECRET = "Zq@x:/?#%41&"
FULL = """
[http]
listen = "0.0.0.0:8080"
token = "${SECRET}"

[mqtt]
url = "mqtts://surefix:${SECRET}@broker.example"

[webhook]
url = "https://alarms.example/${SECRET}"

[[stations]]
id = "pilot-1"
name = "Loods Één"
rover = "serial:///dev/ttyUSB9?baud=38400"
rover_startup = "login ${SECRET}"
base = "ntrip://user:${SECRET}@caster.example:2101/HARBOUR"
antex = ["antennas/igs20.atx"]
alert_limit_m = 2.5
nmea = ["tcp-server://127.0.0.1:10110"]
date = "2018-07-14"
"""


@pytest.fixture
def full(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", SECRET)
    (tmp_path / "antennas").mkdir()
    (tmp_path / "antennas/igs20.atx").write_text("not yet an antenna file")
    (tmp_path / "surefix.toml").write_text(FULL, encoding="utf-8")
    return tmp_path / "surefix.toml"


def station(more=""):
    return parse(STATION + more, ROOT).stations[0]


def test_an_id_and_a_rover_are_enough():
    config = parse(STATION, ROOT)
    assert config.stations[0].settings() == replace(Settings(), mode="spp")
    assert config.http.listen.is_loopback
    assert (config.mqtt.url, config.store.path, config.warnings()) == (
        None,
        ROOT / "surefix.db",
        [],
    )


def test_the_mode_follows_from_the_inputs_unless_stated():
    assert station(BASE).settings().mode == "rtk"
    assert station(BASE.replace("base", "ssr")).settings().mode == "ppp"
    assert station(BASE + 'mode = "dgnss"').settings().mode == "dgnss"
    assert "no base" in parse(STATION + 'mode = "rtk"', ROOT).warnings()[0]


def test_ppp_needs_no_second_source_and_a_mountpoints_name_tells_its_orbits_reference():
    assert parse(STATION + 'mode = "ppp"', ROOT).warnings() == []
    ssr = 'ssr = "ntrip://caster.example/SSR{}00EXA0"\n'
    texts = ssr.format("A"), ssr.format("C"), ssr.format("C") + 'ssr_reference = "antenna"'
    found = [station(text).settings().ssr_reference for text in texts]
    assert found == ["antenna", "centre-of-mass", "antenna"]


def test_a_watched_station_is_told_that_its_motion_is_ignored():
    config = parse(STATION + 'monitor = true\nmotion = "static"', ROOT)
    assert config.stations[0].settings().motion == "kinematic"
    assert "motion static is ignored" in config.warnings()[0]


def test_every_engine_setting_is_a_key():
    assert {field.name for field in fields(Settings)} <= set(StationConfig.model_fields)
    stated = station('alert_limit_m = "docking"\nexcluded = "g05"\nadaptive = false').settings()
    assert (stated.alert_limit_m, stated.excluded, stated.adaptive) == (0.25, ("G05",), False)


def test_paths_are_relative_to_the_file(full):
    config = load(full)
    assert config.stations[0].antex == (full.parent / "antennas/igs20.atx",)
    assert config.store.path == full.parent / "surefix.db"
    replayed = parse(STATION + 'base = "file://antennas/igs20.atx"', full.parent)
    assert replayed.stations[0].base[0].path == str(full.parent / "antennas/igs20.atx")


def test_secrets_arrive_whole_and_are_never_shown(full):
    config = load(full)
    assert config.stations[0].base[0].password == SECRET
    assert config.mqtt.credentials() == ("surefix", SECRET)
    assert config.http.token.get_secret_value() == SECRET
    assert "Zq" not in f"{config} {config!r} {config.warnings()}"
    assert pickle.loads(pickle.dumps(config)) == config


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_a_password_from_the_environment_may_hold_anything(password):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SECRET", password)
        [base] = station('base = "ntrip://me:${SECRET}@caster.example/A"').base
    assert (base.user, base.password, base.host, base.path) == (
        "me",
        password,
        "caster.example",
        "A",
    )


def test_other_ways_to_give_a_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("URL", "ntrip://me@port.example:a@b:c@[::1]:99/A")
    (tmp_path / "token").write_text("from-a-file\r\n", encoding="utf-16")
    text = '[http]\ntoken = "${file:token}"\nread_token = "$${a}${UNSET_NAME:-b}"\n'
    config = parse(text + STATION + 'base = "${URL}"', tmp_path)
    assert config.http.token.get_secret_value() == "from-a-file"
    assert config.http.read_token.get_secret_value() == "${a}b"
    base = config.stations[0].base[0]
    assert (base.user, base.password, str(base)) == (
        "me@port.example",
        "a@b:c",
        "ntrip://[::1]:99/A",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_on_windows_reads_as_a_clean_one(full, encoding):
    clean = load(full)
    full.write_text(FULL, encoding=encoding, newline="\r\n")
    assert load(full) == clean


def test_a_file_that_cannot_be_read_is_named(full):
    full.write_text(FULL, encoding="cp1252")
    with pytest.raises(InputError, match="line 14 is not UTF-8"):
        load(full)
    full.write_bytes(b"#" * (MAX_CONFIG_BYTES + 1))
    with pytest.raises(InputError, match="over 16 MiB"):
        load(full)
    with pytest.raises(InputError, match="No such file"):
        load(full.with_name("absent.toml"))


@pytest.mark.parametrize(
    "guard", ['token = "abc"', 'read_token = "abc"', "allow_unauthenticated = true"]
)
def test_listening_widely_needs_a_token_or_saying_so(guard):
    wide = '[http]\nlisten = "0.0.0.0:8080"\n'
    with pytest.raises(InputError, match="allow_unauthenticated = true"):
        parse(wide + STATION, ROOT)
    assert parse(f"{wide}{guard}\n{STATION}", ROOT).warnings()


@pytest.mark.parametrize(
    "name", ["a/b", "a+", "#", "", "..", "a b", "<b>", "a\\n", "status", "x" * 65]
)
def test_an_id_must_be_safe_in_topics_and_routes(name):
    with pytest.raises(InputError, match=r"stations\[0\]\.id.*topic"):
        parse(STATION.replace("pilot-1", name), ROOT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "alert_limit = 2",
            'alert_limit (station "pilot-1"): unknown key; did you mean alert_limit_m?',
        ),
        ('mode = "rkt"', 'did you mean "rtk"'),
        ('alert_limit_m = "harbour"', '"port" (2.5 m)'),
        ('alert_limit_m = "2.5 m"', "without a unit"),
        ("alert_limit_m = nan", "finite"),
        ("alert_limit_m = 0", "greater than 0"),
        ("alert_limit_m = true", "not true or false"),
        ("alert_limit_m = 2,5", "decimals with a point"),
        ("power = 0.0001", "greater than significance"),
        ("known_ecef_m = [52.0, 4.0, 40.0]", "not latitude"),
        ("known_ecef_m = [1, 2]", "three numbers"),
        ('date = "14/07/2018"', "2018-07-14"),
        ("date = 86400", "2018-07-14"),
        ('nmea_sentences = ["GGA", "XTE"]', "out of GGA, RMC"),
        ('systems = "GPS"', "G for GPS"),
        ('crs = "EPSG:4326"', "projected"),
        ('antex = ["absent.atx"]', 'antex[0] (station "pilot-1"): cannot read'),
        ('antex = "C:\\data\\igs.atx"', "single quotes"),
        ("mode = rtk", 'put text in "quotes"'),
        ("mode = \u201crtk\u201d", "straight quotes"),
        ("retention_days = 3", "belongs under [store]"),
        ('base_startup = "go"', "needs a base"),
        ('base = "/dev/ttyS0"', "did you mean serial:///dev/ttyS0?"),
        ('base = "serial:///dev/ttyS0?baudrate=9600"', "did you mean baud?"),
        ('base = "serial:///dev/ttyS0?baud=fast"', "baud must be"),
        ('base = "tcp://host"', "port is missing"),
        ('base = "tcp://host:70000"', "65535"),
        ('base = "tcp://127.0.0.1:4001"', "same stream"),
        ('base = "ntrp://me:Zq@host/A"', "did you mean ntrip://?"),
        ('base = "ntrip://me:Zq@host"', "mountpoint is missing"),
        ('base = "ntrip://me:Zq/host/A"', "host and port"),
        ('base = "ntrip://me:Zq@host/A\\r\\nX: y"', "control character"),
        ('base = "ntrip://me:Zq@host/A', "not valid TOML"),
        ('base = "ntrip://me:${UNSET_NAME}@host/A"', "UNSET_NAME is not set"),
        ('nmea = "ntrip://me:Zq@host/A"', "tcp-server://"),
        ('nmea = "tcp-server://127.0.0.1:8080"', "http.listen and nmea"),
        ('base = ["tcp://b:1", "tcp://b:1"]', "base and backup_base are the same stream"),
        ('base = "tcp://b:1"\nsecond_antenna = "tcp://b:1"', "are the same stream"),
        ("lever_arm_m = [1, 0, 0]", "lever_arm_m needs a second_antenna"),
        ('second_antenna = "udp://:1"\nsecond_antenna_startup = "x"', "needs a second_antenna on"),
        ('rtcm2 = "udp://:1?talker=GP"', "options of nmea"),
        (STATION, "duplicate id"),
        ("[htp]", "did you mean http?"),
        ("[http]\nport = 80", "http.port: unknown key; did you mean listen?"),
        ("[http]\nlisten = 80", "http.listen: expected text"),
        ('[http]\ntokn = "Zq"', "did you mean token?"),
        ('[http]\ntoken = ""', "empty"),
        ('[http]\ntoken = "Zq Zq"', "without spaces"),
        ('[http]\ntoken = "Zq"\nread_token = "Zq"', "read_token equals token"),
        ('[http]\ncert_file = "README.md"', "both cert_file and key_file"),
        ('[http]\nallowed_origins = "*"', "each origin in full"),
        ('[mqtt]\npassword = "Zq"', "needs a url"),
        ('[mqtt]\nurl = "mqtt://host"\nca_file = "README.md"', "mqtts://"),
        ('[webhook]\nurl = "ftp://host/Zq"', "webhook.url: expected a URL"),
        ("[[store]]", "expected a table"),
    ],
)
def test_a_mistake_is_named_with_its_fix_and_without_the_secret(text, message):
    with pytest.raises(InputError) as refusal:
        parse(STATION + text, ROOT)
    assert message in str(refusal.value)
    assert "Zq" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "stations: missing: add a [[stations]] table with an id and a rover"),
        (
            '[stations]\nid = "a"',
            "stations: begin each station with [[stations]], in double brackets",
        ),
        ('[[stations]]\nid = "a"', 'stations[0].rover (station "a"): missing: add rover = "..."'),
        (STATION.replace("stations", "station"), "station: unknown key; did you mean stations?"),
    ],
)
def test_one_mistake_gives_one_line(text, message):
    with pytest.raises(InputError) as refusal:
        parse(text, ROOT)
    assert str(refusal.value) == message


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(set(StationConfig.model_fields) - {"id", "rover"})),
    st.sampled_from(
        ["-1", "inf", "true", '""', '"~x/y"', '"${"', '"\\u0000"', "[]", "[[1]]", "{}", "12:00:00",
         "9" * 400, f"[{'9' * 400}, 0, 0]", '"file://%00"', '"tcp://a..b:1"', '"file://~x"']
    ),
)  # fmt: skip
def test_any_value_is_taken_or_refused_by_its_key(key, value):
    try:
        assert key in station(f"{key} = {value}").model_fields_set
    except InputError as error:
        assert key in str(error)


def test_check_says_what_would_run_or_exits_with_2(full):
    unreadable = subprocess.run([SUREFIX, "check", full], capture_output=True, text=True)
    assert unreadable.returncode == 2
    assert "antex" in unreadable.stderr and "not an ANTEX file" in unreadable.stderr
    full.write_text(FULL.replace("antex =", "# antex ="), encoding="utf-8")
    good = subprocess.run([SUREFIX, "check", full], capture_output=True, text=True)
    assert good.returncode == 0
    assert "ntrip://caster.example:2101/HARBOUR" in good.stdout
    assert "/dev/ttyUSB9 is not there" in good.stderr
    full.write_text(FULL.replace("base =", "bsae =") + "motion = 'still'", encoding="utf-8")
    bad = subprocess.run([SUREFIX, "check", full], capture_output=True, text=True)
    assert bad.returncode == 2
    assert "did you mean base?" in bad.stderr and "motion" in bad.stderr
    assert "Zq" not in good.stdout + good.stderr + bad.stdout + bad.stderr
