"""The retained messages that the broker has not accepted yet."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence

from surefix.publish.subscription import MAX_ALARMS
from surefix.publish.topics import Message

BATCH = 20


class Outbox:
    """A topic that is refused holds up no other, and each topic's messages keep their order."""

    def __init__(self, on_drop: Callable[[], object]) -> None:
        self.waiting: deque[Message] = deque()
        self.refusals: dict[str, str] = {}
        """By topic, why its last message was refused."""
        self._refused: dict[str, list[Message]] = {}
        self._on_drop = on_drop

    def start_over(self, current: Iterable[Message]) -> None:
        """Every transition that was missed, after the rest of what a restarted broker has lost."""
        unsent = [*(each for kept in self._refused.values() for each in kept), *self.waiting]
        missed = list(dict.fromkeys(each for each in unsent if each.kind == "alarm"))
        for _ in missed[:-MAX_ALARMS]:
            self._on_drop()
        missed = missed[-MAX_ALARMS:]
        topics = {each.topic for each in missed}
        self.waiting = deque([*(each for each in current if each.topic not in topics), *missed])
        self._refused.clear()
        self.refusals.clear()

    def batch(self) -> list[Message]:
        """What is to go next: news, or else the topics that have been refused for longest.

        It stays at the head of `waiting` until it is settled.
        """
        news = [self.waiting.popleft() for _ in range(min(BATCH, len(self.waiting)))]
        topics = [each.topic for each in news] or list(self._refused)[:BATCH]
        again = [each for topic in topics for each in self._refused.pop(topic, ())]
        batch = [each for each in again if each.kind == "alarm" or not news] + news
        self.waiting.extendleft(reversed(batch))
        return batch

    def settle(self, refusals: Sequence[str | None]) -> list[Message]:
        """Given the broker's answer to each message of the batch, those that are delivered."""
        delivered = []
        for refusal in refusals:
            message = self.waiting.popleft()
            if refusal is not None:
                self.refusals[message.topic] = refusal
            if refusal is not None or message.topic in self._refused:
                self._refused.setdefault(message.topic, []).append(message)
            else:
                self.refusals.pop(message.topic, None)
                delivered.append(message)
        for _ in range(sum(map(len, self._refused.values())) - MAX_ALARMS):
            if len(longest := max(self._refused.values(), key=len)) > 1:
                del longest[0]
                self._on_drop()
        return delivered
