"""Messages as JSON. What is not finite becomes null."""

from collections.abc import Iterator

from surefix.messages import SolutionRecord, to_json
from surefix.publish.topics import Message
from surefix.runtime.protocol import Solved
from surefix.status import Alarm


def position_and_solution(record: SolutionRecord) -> tuple[bytes, bytes]:
    """The record without and with its channels. The part that they share is written once."""
    position = to_json({key: value for key, value in record.items() if key != "channels"})
    return position, b'%b,"channels":%b}' % (position[:-1], to_json(record["channels"]))


def messages_of(result: Solved | Alarm) -> Iterator[Message]:
    if not isinstance(result, Solved):
        yield Message("alarm", result["station"], to_json(result), result["code"])
        return
    yield Message("position", result.station, result.position)
    yield Message("solution", result.station, result.solution)
    for event in result.events:
        yield Message("event", result.station, event)
    if result.monitor is not None:
        yield Message("monitor", result.station, result.monitor)
