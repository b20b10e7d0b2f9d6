"""Every page of the manual: its links resolve, and its configurations and commands run.

The files and hosts that a command names are stood in for by recordings and loopback servers.
"""

import asyncio
import re
import shlex
import subprocess
import sys

import pytest
import typer

from surefix.cli.main import app
from surefix.config import parse
from surefix_sim.caster import Caster, Mountpoint
from surefix_sim.outlets import Feed, tcp_server
from tests.support import stromlo
from tests.support.needs import ROOT, SUREFIX, shared_path
from tests.support.service import eventually, service, write_config

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
PASAIA = {
    "rover.obs": "pasaia/PASA*",
    "base.obs": "pasaia/SCOA*",
    "brdc.rnx": "pasaia/BRDC*",
    "igs20.atx": "antennas/igs20*",
}
NAGOYA = {
    "rover.obs": "nagoya/rover.*",
    "base.obs": "nagoya/base.obs*",
    "today.rnx": "nagoya/*.nav",
}
STAND_INS = {
    "baseline": PASAIA,
    "calibrate": NAGOYA,
    "inspect": {"str1.rtcm3": "stromlo/str1.*"},
    "plan": {"today.rnx": "esbjerg/*_MN.*"},
    "site": {
        "STATION.rnx": "pasaia/PASA*",
        "DAY1.sp3": "pasaia/*.SP3*",
        "DAY2.sp3": "pasaia/*.SP3*",
        "DAY2.clk": "pasaia/*.CLK*",
        "igs20.atx": "antennas/igs20*",
    },
    "solve": PASAIA | {"second.obs": "pasaia/SCOA*"},
}


def blocks(*languages):
    return [
        pytest.param(text, id=page.stem)
        for page in PAGES
        for language, text in FENCED.findall(page.read_text())
        if language in languages
    ]


def prose(page):
    return FENCED.sub("", page.read_text())


def shown(program):
    """The arguments of each line of the manual that calls `program`."""
    texts = [block.values[0].replace("\\\n", " ") for block in blocks("sh", "console")]
    call = rf"^(?:\$ )?(?:\.venv/bin/)?{program} (.*)"
    lines = dict.fromkeys(line for text in texts for line in re.findall(call, text, re.M))
    return [shlex.split(line, comments=True) for line in lines]


def commands(*names):
    return [arguments for arguments in shown("surefix") if arguments[0] in names]


async def succeeds(folder, *command):
    done = await asyncio.to_thread(
        subprocess.run, command, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall("^#+ (.*)", prose(target).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[2:] if f"({page.relative_to(ROOT)}" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_and_files_that_are_mentioned_exist(page):
    text, known = page.read_text(), typer.main.get_command(app).commands
    for name, rest in re.findall(r"`surefix ([a-z]+)([^`]*)`", prose(page)):
        options = {option for each in known[name].params for option in each.opts}
        assert set(re.findall(r"--[a-z][\w-]*", rest)) <= options | {"--help"}
    for target in re.findall(r"(?:`|^)make (\w+)(?=`|\s+#|\s+ARGS|$)", text, re.M):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for module in re.findall(r"-m benchmarks\.(\w+)", text):
        assert (ROOT / f"benchmarks/{module}.py").exists()
    for path in re.findall(r"[` ]((?:tests|deploy|benchmarks|examples)/[\w./-]*\w)", text):
        assert (ROOT / path).exists()


@pytest.mark.parametrize("example", blocks("toml"))
def test_configurations_are_valid(example, tmp_path, monkeypatch):
    for name in re.findall(r"\$\{([A-Z_]+)\}", example):
        monkeypatch.setenv(name, name)
    for name in re.findall(r'"(?:file://)?(\w+\.\w+)["?]', example):
        (tmp_path / name).touch()
    station = '[[stations]]\nid = "a"\nrover = "tcp://receiver.example:4001"\n'
    whole = example if "[[stations]]" in example else station + example
    assert parse(whole, tmp_path).stations


@pytest.mark.parametrize("example", blocks("python"))
async def test_python_examples_run(example, tmp_path):
    for name, pattern in PASAIA.items():
        (tmp_path / name).symlink_to(next(shared_path("data").glob(pattern)))
    assert await succeeds(tmp_path, sys.executable, "-c", example)


def test_no_command_escapes_these_tests():
    live = {"backup", "check", "run", "replay", "sourcetable"}
    assert {arguments[0] for arguments in shown("surefix")} <= {*STAND_INS, *live, "demo"}
    assert commands("demo") == [["demo"]]  # which tests/cli/test_demo.py runs


@pytest.mark.parametrize("arguments", commands(*STAND_INS), ids=lambda arguments: arguments[0])
async def test_commands_on_files(arguments, data, tmp_path):
    folder = tmp_path / "surefix"
    folder.mkdir()
    (tmp_path / "shared").symlink_to(data.parent)
    for name, pattern in STAND_INS[arguments[0]].items():
        (folder / name).symlink_to(next(data.glob(pattern)))
    printed = await succeeds(folder, SUREFIX, *arguments)
    written = [path for path in folder.iterdir() if not path.is_symlink()]
    assert printed or written
    for block in blocks("console"):
        call, *lines = block.values[0].splitlines()
        if shlex.split(call)[2:] == arguments:
            assert set(lines) - {"..."} <= set(printed.splitlines())


async def test_the_source_table():
    caster = Caster({"HARBOUR": Mountpoint(Feed(), 51.9, 4.1)}, None)
    async with tcp_server(caster.serve, "127.0.0.1", 0) as port:
        for name, _, *options in commands("sourcetable"):
            url = f"ntrip://127.0.0.1:{port}"
            assert "HARBOUR" in await succeeds(None, SUREFIX, name, url, *options)


async def test_the_service_and_its_black_box(tmp_path):
    rover = f"file://{stromlo.path('str1')}?speed=10"
    station = {"id": "pilot-1", "rover": rover, "date": stromlo.DATE}
    config = write_config(tmp_path / "surefix.toml", [station], blackbox={})
    for _, name, *options in commands("run"):
        async with service(tmp_path / name, *options) as running:
            await eventually(running.is_ready)
            if not options:
                await running.alarm("no_position")
                for [url] in shown("curl"):
                    path = url.removeprefix("http://127.0.0.1:8080")
                    assert path != url and (await running.client.get(path)).status_code == 200
            assert (await running.stop())[0] == 0
    for arguments in commands("backup", "check", "replay"):
        printed = await succeeds(config.parent, SUREFIX, *arguments)
        assert printed or list((tmp_path / arguments[-1]).iterdir())


@pytest.mark.parametrize("arguments", shown("python -m surefix_sim"), ids=" ".join)
async def test_the_simulator(arguments):
    briefly = ["--tcp-port", "0", "--ntrip-port", "0", "--duration", "30", "--speed", "100"]
    printed = await succeeds(None, sys.executable, "-m", "surefix_sim", *arguments, *briefly)
    assert "HARBOUR" in printed
