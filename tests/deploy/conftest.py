import getpass
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest

from tests.support.needs import ROOT, free_port, program


@pytest.fixture
def secrets():
    return {
        "SUREFIX_TOKEN": "operator-0123456789",
        "SUREFIX_READ_TOKEN": "reader-0123456789",
        "MQTT_PASSWORD": "service p@ss/%41",
        "MQTT_READER_PASSWORD": "reader-password",
    }


@pytest.fixture
def start(tmp_path, secrets):
    """Starts a program, waits for its port, and stops it when the test ends."""

    def stop(process):
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def start(command, port):
        log = tmp_path / f"{port}.log"
        with log.open("w") as out:
            process = subprocess.Popen(
                command,
                stdout=out,
                stderr=out,
                cwd=tmp_path,
                env=os.environ | secrets,
                start_new_session=True,
            )
        stack.callback(stop, process)
        deadline_s = time.monotonic() + 120
        while process.poll() is None and time.monotonic() < deadline_s:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return
            time.sleep(0.05)
        pytest.fail(f"{command} did not start:\n{log.read_text()}")

    with ExitStack() as stack:
        yield start


@pytest.fixture
def broker(tmp_path, start, secrets):
    """The port of a Mosquitto on our configuration, moved to a scratch folder and to loopback."""
    program("mosquitto_passwd")
    folder, port = shutil.copytree(ROOT / "deploy/mosquitto", tmp_path / "mosquitto"), free_port()
    script = [folder / "make-passwords.sh", folder / "passwords"]
    subprocess.run(script, env=os.environ | secrets, check=True)
    text = (folder / "mosquitto.conf").read_text()
    text = text.replace("/etc/mosquitto", str(folder)).replace("/var/lib/mosquitto", str(folder))
    text = text.replace("listener 1883", f"listener {port} 127.0.0.1")
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
    start([program("mosquitto"), "-c", folder / "mosquitto.conf"], port)
    return port
