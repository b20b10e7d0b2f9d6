"""The event loop's half of one worker's stations: what waits for the worker, and the alarms.

Like the pipeline it has no clock and no I/O. The two work in lockstep, one batch at a time, so
the order of the entries fixes every result.
"""

from collections import Counter, deque
from collections.abc import Iterable
from itertools import chain

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.runtime.blackbox import entries
from surefix.runtime.blackbox.portable import SavedGroup
from surefix.runtime.loop.lateness import Punctuality
from surefix.runtime.loop.watch import Watch
from surefix.runtime.protocol import Arrival, Batch, Order, Outcome, Plan, Removal, Solved, Trust
from surefix.status import Alarm

STALLED_AFTER_S = 5.0
WARM_WITHIN_S = 120.0
MAX_WAITING_BYTES = 32 * 2**20
_WORKER = "the worker process"
_BATCH_BYTES = 2**18
_ORDER_BYTES = 256  # about what an order costs in memory beside its data
_EVENT_BYTES = 4096


class Group:
    def __init__(self) -> None:
        self.watches: dict[str, Watch] = {}
        self.skipped: Counter[str] = Counter()
        """Frames that could not be used, and chunks that there was no room for, by source."""
        self.punctuality = Punctuality()
        self.waiting: deque[Order] = deque()
        self.wake_queue_s: float | None = None
        self._waiting_bytes = 0
        self._in_flight: Batch | None = None
        self._dispatched_queue_s = 0.0
        self._problems: dict[str, str] = {}
        self._overloaded: set[str] = set()
        self._lost: str | None = None
        self._warming_since_s: float | None = None
        self._warmed_s = 0.0

    @classmethod
    def resumed(cls, saved: SavedGroup, running: Iterable[Plan], now: Moment) -> "Group":
        """The alarms go on, and their timers start over."""
        group = cls()
        plans = {each.station: each for each in (*running, *saved.waiting) if type(each) is Plan}
        for station, alarms in saved.alarms.items():
            # After the loss of a worker there is no plan until the station joins again.
            plan = plans.get(station) or Plan(station, Settings(), rover="")
            group.watches[station] = Watch(plan, alarms, now)
        for order in saved.waiting:
            group._enqueue(order)
        group._problems, group._lost = saved.problems, saved.lost
        group._warming_since_s, group._warmed_s = saved.warming_since_s, saved.warmed_s
        group.punctuality.clock_is_right = saved.clock_is_right
        return group

    def portable(self) -> SavedGroup:
        return SavedGroup(
            alarms={station: watch.board.latest() for station, watch in self.watches.items()},
            waiting=list(self.waiting),
            problems=self._problems,
            lost=self._lost,
            warming_since_s=self._warming_since_s,
            warmed_s=self._warmed_s,
            clock_is_right=self.punctuality.clock_is_right,
        )

    @property
    def warming(self) -> bool:
        return self._warming_since_s is not None

    def queue_s(self, now: Moment) -> float:
        """The clock of queues and stalls. Time spent warming up ages no epoch."""
        since_s = self._warming_since_s
        return (now.monotonic_s if since_s is None else since_s) - self._warmed_s

    def stalled_s(self, now: Moment) -> float:
        return 0.0 if self._in_flight is None else self.queue_s(now) - self._dispatched_queue_s

    def apply(self, news: entries.News, now: Moment) -> list[Alarm]:
        match news:
            case entries.Received(source, chunk):
                self._enqueue(Arrival(source, chunk, now, self.queue_s(now)))
            case entries.Troubled(source, None):
                self._problems.pop(source, None)
            case entries.Troubled(source, problem):
                self._problems[source] = f"{source}: {problem}"
            case entries.Ticked():
                return self._tick(now)
            case entries.Joined():
                return self._join(news, now)
            case entries.Left(station):
                self._enqueue(Removal(station))
                left = self.watches.pop(station)
                self.punctuality.keep_only(key for w in self.watches.values() for key in w.sources)
                return left.board.close(now)
            case entries.Acted(alarm_id, action, by, note):
                boards = [watch.board for watch in self.watches.values()]
                return [a for board in boards for a in board.act(alarm_id, action, by, now, note)]
            case entries.Shelved(station, duration_s, by, note):
                return self.watches[station].board.shelve(duration_s, by, note, now)
            case Trust():
                self._enqueue(news)
            case entries.Warming(warming):
                self._warmed_s = now.monotonic_s - self.queue_s(now)
                self._warming_since_s = now.monotonic_s if warming else None
            case entries.Lost(reason):
                self.waiting.clear()
                self._waiting_bytes, self._in_flight, self.wake_queue_s = 0, None, None
                self._lost = reason
                return self._check_worker(now)
            case entries.Announced(alarm):
                return [alarm]
            case entries.Vouched(clock_is_right):
                self.punctuality.clock_is_right = clock_is_right
        return []

    def dispatch(self, closing: bool, now: Moment) -> Batch:
        orders, floor_bytes = [], self._waiting_bytes - _BATCH_BYTES
        while self.waiting and self._waiting_bytes > floor_bytes:
            orders.append(self.waiting.popleft())
            self._waiting_bytes -= _size_bytes(orders[-1])
        # Bytes that are left behind must not make their source look quiet or their base late.
        left = (order.queue_s for order in self.waiting if isinstance(order, Arrival))
        self._dispatched_queue_s = self.queue_s(now)
        self._in_flight = Batch(orders, now, next(left, self._dispatched_queue_s), closing)
        return self._in_flight

    def collect(self, outcome: Outcome, now: Moment) -> list[Solved | Alarm]:
        self._in_flight, self._lost, self.wake_queue_s = None, None, outcome.wake_queue_s
        self.skipped.update({key: report.skipped for key, report in outcome.streams.items()})
        for station, watch in self.watches.items():
            watch.stream = outcome.streams.get(watch.rover, watch.stream)
            watch.backlog = outcome.backlogs.get(station, 0)
            watch.dropped += outcome.dropped.get(station, 0)
        self._overloaded.update(outcome.dropped)
        results: list[Solved | Alarm] = []
        self.punctuality.note(outcome.streams, now)
        for solved in outcome.solved:
            if owner := self.watches.get(solved.station):
                solved = self.punctuality.judged(solved, owner.rover, owner.max_latency_s, now)
                results += [solved, *owner.judge(solved, self._problems, now)]
        for station, summary, _ in outcome.failures:
            if station in self.watches:
                results += self.watches[station].board.report("engine_fault", summary, now)
        return results

    def _join(self, news: entries.Joined, now: Moment) -> list[Alarm]:
        plan = news.plan
        self._enqueue(plan)
        if plan.station in self.watches:
            self.watches[plan.station].start(plan, now)
            return []
        self.watches[plan.station] = Watch(plan, news.alarms, now)
        return news.alarms

    def _enqueue(self, order: Order) -> None:
        self.waiting.append(order)
        self._waiting_bytes += _size_bytes(order)
        while self._waiting_bytes > MAX_WAITING_BYTES:
            index, oldest = next(
                (index, each)
                for index, each in enumerate(self.waiting)
                if isinstance(each, Arrival)
            )
            del self.waiting[index]
            self._waiting_bytes -= _size_bytes(oldest)
            self.skipped[oldest.source] += 1
            watches = self.watches.items()
            self._overloaded.update(name for name, each in watches if oldest.source in each.sources)

    def _tick(self, now: Moment) -> list[Alarm]:
        undecoded_since_s: dict[str, float] = {}
        for order in chain(self._in_flight.orders if self._in_flight else (), self.waiting):
            if isinstance(order, Arrival):
                undecoded_since_s.setdefault(order.source, order.at.monotonic_s)
        changes = self._check_worker(now)
        for station, watch in self.watches.items():
            until_s = undecoded_since_s.get(watch.rover, now.monotonic_s)
            changes += watch.check_data(until_s, self._problems.get(watch.rover), now)
            overloaded = "Data arrives faster than it can be solved, so the oldest is dropped"
            cause = overloaded if station in self._overloaded else None
            changes += watch.board.report("overload", cause, now, origin=_WORKER)
            changes += watch.board.tick(now)
        self._overloaded.clear()
        return changes

    def _check_worker(self, now: Moment) -> list[Alarm]:
        cause = self._lost
        if cause is None and self.stalled_s(now) > STALLED_AFTER_S:
            cause = f"The worker process has not answered for {STALLED_AFTER_S:g} s"
        since_s = self._warming_since_s
        if cause is None and since_s is not None and now.monotonic_s - since_s > WARM_WITHIN_S:
            cause = (
                f"The worker has been starting, or compiling one routine, for {WARM_WITHIN_S:g} s"
            )
        boards = [watch.board for watch in self.watches.values()]
        return [
            alarm
            for board in boards
            for alarm in board.report("worker_fault", cause, now, origin=_WORKER)
        ]


def _size_bytes(order: Order) -> int:
    if not isinstance(order, Arrival):
        return _ORDER_BYTES
    return _ORDER_BYTES + len(order.chunk) * (1 if isinstance(order.chunk, bytes) else _EVENT_BYTES)
