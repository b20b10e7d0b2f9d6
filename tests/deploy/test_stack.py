"""What docker-compose.yml would run, as plain processes on loopback, beside `surefix demo`."""

import asyncio
import json
import re
import shutil
import sys

import aiomqtt
import httpx
import pytest
import yaml

from tests.support.needs import ROOT, SUREFIX, free_port, program

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
PANELS = json.loads((ROOT / "deploy/grafana/surefix.json").read_text())["panels"]
RULES = (ROOT / "deploy/prometheus/alerts.yml").read_text()
# An alarm's metric exists only once there is an alarm.
SILENT_STATION = '[[stations]]\nid = "mute"\nrover = "udp://127.0.0.1:0"\nepoch_interval_s = 0.1\n'


def moved(text, places):
    for container, here in places.items():
        assert container in text
        text = text.replace(container, str(here))
    return text


@pytest.fixture
def service(tmp_path, start, broker):
    vessel, caster, port = free_port(), free_port(), free_port()
    command = " ".join(COMPOSE["simulator"]["entrypoint"][1:] + COMPOSE["simulator"]["command"])
    command = moved(command, {"0.0.0.0": "127.0.0.1", " 5000": f" {vessel}", " 2101": f" {caster}"})
    start([sys.executable, *command.split()], caster)
    places = {
        "0.0.0.0:8080": f"127.0.0.1:{port}",
        "mosquitto:1883": f"127.0.0.1:{broker}",
        "simulator:5000": f"127.0.0.1:{vessel}",
        "simulator:2101": f"127.0.0.1:{caster}",
        "/var/lib/surefix": tmp_path,
    }
    config = tmp_path / "surefix.toml"
    text = moved((ROOT / "deploy/compose/surefix.toml").read_text(), places)
    config.write_text(text + SILENT_STATION)
    start([SUREFIX, "run", config], port)
    return port


@pytest.fixture
def prometheus(tmp_path, start, secrets):
    """Starts a Prometheus on our configuration for the given ports, and gives its URL."""
    folder = shutil.copytree(ROOT / "deploy/prometheus", tmp_path / "prometheus")
    (folder / "token").write_text(secrets["SUREFIX_READ_TOKEN"])

    def scraping(*targets):
        places = {
            "/run/secrets/read_token": folder / "token",
            '["surefix:8080"]': json.dumps([f"127.0.0.1:{port}" for port in targets]),
            "5s": "1s",
        }
        config, port = folder / "prometheus.yml", free_port()
        config.write_text(moved(config.read_text(), places))
        options = [f"--config.file={config}", f"--storage.tsdb.path={folder / 'data'}"]
        start([program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{port}"], port)
        return f"http://127.0.0.1:{port}"

    return scraping


async def left_empty(url, queries):
    """The queries that still give nothing after Prometheus has had time for them."""
    async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as client:
        for _ in range(400):
            answers = [
                await client.get("/api/v1/query", params={"query": each}) for each in queries
            ]
            assert not [answer.text for answer in answers if answer.status_code == 400]
            queries = [
                query
                for query, answer in zip(queries, answers, strict=True)
                if not (answer.is_success and answer.json()["data"]["result"])
            ]
            if not queries:
                break
            await asyncio.sleep(0.3)
    return queries


async def test_positions_reach_a_reader_and_every_query_finds_its_metrics(
    service, broker, prometheus, start, secrets
):
    demo = free_port()
    url = prometheus(service, demo)
    start([SUREFIX, "demo", "--http-port", str(demo), "--mqtt-port", "0"], demo)

    login = {"username": "reader", "password": secrets["MQTT_READER_PASSWORD"]}
    async with aiomqtt.Client("127.0.0.1", broker, **login) as reader, asyncio.timeout(120):
        await reader.subscribe("surefix/pilot-1/position")
        async for message in reader.messages:
            if json.loads(message.payload)["fix"] in ("float", "fixed"):
                break

    async with httpx.AsyncClient(trust_env=False, timeout=60) as stranger:  # and so counts a fault
        assert (await stranger.get(f"http://127.0.0.1:{service}/metrics")).status_code == 401
    panels = [target["expr"] for panel in PANELS for target in panel["targets"]]
    queries = [each.replace("$station", ".*").replace("$__rate_interval", "1m") for each in panels]
    queries += [
        f'surefix_epochs_total{{instance="127.0.0.1:{port}"}} > 0' for port in (service, demo)
    ]
    queries += set(re.findall(r"surefix_\w+", RULES + " ".join(panels)))
    assert await left_empty(url, queries) == []


def test_compose_mounts_what_exists_and_asks_for_the_documented_secrets():
    mounts = [mount.split(":")[0] for each in COMPOSE.values() for mount in each.get("volumes", [])]
    assert all((ROOT / mount).exists() for mount in mounts if mount.startswith("./"))
    asked = re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text())
    documented = re.search(r"for name in (.*)", (ROOT / "docs/guides/deployment.md").read_text())[1]
    assert set(asked) == set(documented.split())
    needed = re.findall(r"\$\{(\w+)", (ROOT / "deploy/compose/surefix.toml").read_text())
    assert set(needed) == set(COMPOSE["surefix"]["environment"])
