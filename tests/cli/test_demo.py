import contextlib
import os
import re
import signal
import socket
import subprocess

from tests.support.needs import SUREFIX


def test_the_demo_catches_its_faults_beside_a_busy_port_and_leaves_nothing(tmp_path):
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(socket.create_server(("127.0.0.1", 8080)))
        process = subprocess.Popen(
            [SUREFIX, "demo", "--mqtt-port", "0", "--duration", "240"],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        text = ""
        try:
            for line in process.stdout:
                text += line
                if re.search("caught +Slip", line):
                    break
        finally:
            os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
            _, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, "")
    assert re.search(r"Dashboard +http://127.0.0.1:(?!8080/)\d+/", text)
    assert re.search(
        r"injected +an outlier of 15 m in code on (\w+ \w+)\n(.*\n)*.*caught .* on \1", text
    )
    assert re.search(r"pilot-1 +fixed .* safe, .* true 3D error 0.0[012]", text)
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_was_asked_for_and_is_busy_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [SUREFIX, "demo", "--http-port", port, "--mqtt-port", "0", "--duration", "1"]
        result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and port in result.stderr and "Traceback" not in result.stderr
