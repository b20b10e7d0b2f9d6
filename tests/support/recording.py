"""Black box files made on the bench, with no process and no clock."""

import json

from surefix.runtime.blackbox import entries, file_format, snapshot
from surefix.runtime.blackbox.replay import Replay
from tests.support.bench import Bench


class RecordingBench(Bench):
    """`file` is what the recorder would have written since `begin_file`."""

    def __init__(self, *plans):
        self.file = b""
        super().__init__(*plans)

    def begin_file(self):
        label = file_format.Label(self.now.unix_s, "bench", worker=0, number=1)
        parts = snapshot.dump(self.group), snapshot.dump(self.pipeline)
        self.file = file_format.encode_label(label) + file_format.encode_state(*parts, self.now)
        self.solved.clear()

    def tell(self, news):
        self._record(news)
        super().tell(news)

    def run_batch(self):
        self._record(entries.Dispatched(False))
        outcome = super().run_batch()
        self._record(entries.Collected(outcome.checksum))
        return outcome

    def _record(self, entry):
        self.file += file_format.encode(entry, self.now)


class Replayed:
    def __init__(self, *paths):
        self.warnings = []
        replay = Replay(paths, self.warnings.append)
        messages = [(message.kind, json.loads(message.body)) for message in replay.messages()]
        self.solutions = [body for kind, body in messages if kind == "solution"]
        self.alarms = [body for kind, body in messages if kind == "alarm"]
        self.differing = replay.differing
        self.afresh = any("starts afresh" in warning for warning in self.warnings)


def epochs(solutions):
    return sorted((solution["station"], solution["time_utc"]) for solution in solutions)
