"""A group and its pipeline on a clock of the test's own, with no process and no socket."""

import json

from surefix.alarms import Moment
from surefix.runtime.blackbox import entries, snapshot
from surefix.runtime.loop.group import Group
from surefix.runtime.loop.service import TICK_S
from surefix.runtime.protocol import Solved
from surefix.runtime.worker.pipeline import Pipeline


class Bench:
    def __init__(self, *plans, restored=()):
        self.group, self.pipeline = Group(), Pipeline()
        self.elapsed_s = 0.0
        self.worker_answers = True
        self.solved, self.alarms, self.failures = [], [], []
        self.raised_s = {}
        for plan in plans:
            self.tell(entries.Joined(plan, list(restored)))

    @property
    def now(self):
        return Moment(1000 + self.elapsed_s, 1_800_000_000 + self.elapsed_s)

    def tell(self, news):
        self._note(self.group.apply(news, self.now))

    def receive(self, **chunks):
        for source, chunk in chunks.items():
            self.tell(entries.Received(source, chunk))
        self.work()

    def work(self):
        group = self.group
        while self.worker_answers:
            wake_s = group.wake_queue_s
            if not group.waiting and (wake_s is None or wake_s > group.queue_s(self.now)):
                return
            self.run_batch()

    def run_batch(self):
        outcome = self.pipeline.run(self.group.dispatch(False, self.now))
        self.failures += outcome.failures
        self._note(self.group.collect(outcome, self.now))
        return outcome

    def wait(self, duration_s):
        while duration_s > 1e-9:
            step_s = min(duration_s, TICK_S)
            self.elapsed_s, duration_s = self.elapsed_s + step_s, duration_s - step_s
            self.work()
            self.tell(entries.Ticked())

    def simulate(self, scenario, duration_s, base=lambda info: info):
        """`base` may change what the base says of itself."""
        self.receive(base=[base(scenario.station("base"))], rover=[scenario.station("rover")])
        for step in scenario.steps(duration_s):
            rover = [*step.navigation, *filter(None, [step.rover])]
            self.receive(base=[*filter(None, [step.base])], rover=rover)
            self.wait(scenario.interval_s)
        assert not self.failures, self.failures[0].traceback
        snapshot.dump(self.pipeline)  # whatever state a scenario leads to must fit the black box

    def go_on_from_a_snapshot(self):
        self.group = snapshot.load(snapshot.dump(self.group)).restore(Group)
        self.pipeline = snapshot.load(snapshot.dump(self.pipeline)).restore(Pipeline)

    def records(self):
        return [json.loads(each.solution) for each in self.solved]

    def events(self):
        return [json.loads(event) for each in self.solved for event in each.events]

    def states(self):
        return [(alarm["code"], alarm["state"]) for alarm in self.alarms]

    def _note(self, results):
        for result in results:
            if isinstance(result, Solved):
                self.solved.append(result)
            else:
                self.alarms.append(result)
                self.raised_s.setdefault(result["code"], self.elapsed_s)
