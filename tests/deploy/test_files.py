"""Each deployment file, held against its own tool or schema."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from surefix.config import parse
from surefix.runtime.loop.shards import Shard
from tests.support.needs import ROOT, SUREFIX, program

DEPLOY = ROOT / "deploy"
MANIFEST = DEPLOY / "kubernetes/surefix.yaml"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("tool", "file", "right", "wrong"),
    [
        ("hadolint", ROOT / "Dockerfile", "USER 10001:10001", "USER root"),
        (
            "check-jsonschema --builtin-schema vendor.compose-spec",
            ROOT / "docker-compose.yml",
            "read_only:",
            "readonly:",
        ),
        ("kubernetes-validate --strict", MANIFEST, "runAsNonRoot", "runAsNoRoot"),
    ],
    ids=["Dockerfile", "compose", "kubernetes"],
)
def test_a_file_passes_the_checker_that_refuses_a_spoilt_copy(tool, file, right, wrong, tmp_path):
    name, *options = tool.split()
    command = [Path(sys.executable).with_name(name), *options]
    result = run(*command, file)
    assert result.returncode == 0, result.stdout + result.stderr
    spoilt = tmp_path / file.name
    spoilt.write_text(file.read_text().replace(right, wrong))
    assert run(*command, spoilt).returncode != 0


def test_the_image_is_built_from_files_that_exist_and_are_not_ignored():
    copied = re.findall(r"^COPY (?!--from)(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    kept = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    assert sorted(" ".join(copied).split()) == sorted(kept)
    assert all((ROOT / name).exists() for name in kept)


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "surefix.service"
    text = (DEPLOY / "systemd/surefix.service").read_text()
    unit.write_text(text.replace("/opt/surefix/bin/surefix", SUREFIX))
    analyze = program("systemd-analyze")
    verified = run(analyze, "verify", unit)
    assert verified.returncode == 0 and "surefix.service" not in verified.stderr, verified.stderr
    exposure = run(analyze, "security", "--offline=true", "--threshold=20", unit)
    assert exposure.returncode == 0, exposure.stdout


def test_each_alert_rule_fires_and_is_otherwise_quiet():
    cases = Path(__file__).with_name("alerts_test.yml")
    result = run(program("promtool"), "test", "rules", cases)
    assert result.returncode == 0, result.stdout + result.stderr
    rules = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert set(rules) == set(re.findall(r'alertname="(\w+)"', cases.read_text()))


def test_the_pods_cover_the_fleet_with_a_valid_configuration(monkeypatch):
    objects = {each["kind"]: each for each in yaml.safe_load_all(MANIFEST.read_text())}
    text, spec = objects["ConfigMap"]["data"]["surefix.toml"], objects["StatefulSet"]["spec"]
    documented = re.findall(
        r"--from-literal=(\w+)", (ROOT / "docs/guides/deployment.md").read_text()
    )
    monkeypatch.setattr(os, "environ", {name: name for name in documented})
    config = parse(text, Path("/etc/surefix"))
    (container,) = spec["template"]["spec"]["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert str(config.store.path.parent) == mounts["store"]
    assert config.http.listen.port == container["ports"][0]["containerPort"]
    pods = range(spec["replicas"])
    shards = [container["args"][-1].replace("$(POD_NAME)", f"surefix-{pod}") for pod in pods]
    assert [Shard.parse(shard) for shard in shards] == [Shard(pod, len(pods)) for pod in pods]
