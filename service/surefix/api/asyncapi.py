"""The AsyncAPI description of the MQTT topics and the WebSocket stream, from the message types."""

import re
from typing import Any

from pydantic import TypeAdapter

from surefix import __version__
from surefix.messages import MonitorReport, NoiseModel, PositionRecord, SolutionRecord
from surefix.publish.topics import RETAINED, ROOT, Kind, topic_of
from surefix.status import Alarm, Event, InstanceStatus

MESSAGES: dict[Kind, tuple[Any, str]] = {
    "position": (PositionRecord, "Each epoch's solution, without its channels."),
    "solution": (SolutionRecord, "Each epoch's whole solution."),
    "event": (Event, "A fault that was removed, or something else that happened once."),
    "monitor": (MonitorReport, "How a reference station is doing."),
    "noise": (NoiseModel, "What a station has learned of its noise."),
    "alarm": (Alarm, "An alarm, at each change of its state."),
    "status": (InstanceStatus, "An instance and its stations, each second; also its last will."),
}


def describe(prefix: str = ROOT) -> dict[str, Any]:
    payloads, definitions = TypeAdapter.json_schemas(
        [(kind, "serialization", TypeAdapter(shape)) for kind, (shape, _) in MESSAGES.items()],
        ref_template="#/components/schemas/{model}",
    )
    schemas = {kind: payloads[kind, "serialization"] for kind in MESSAGES}
    channels: dict[str, Any] = {kind: _topic(kind, schemas[kind], prefix) for kind in MESSAGES}
    channels["stream"] = _stream(schemas)
    operations: dict[str, dict[str, Any]] = {
        name: {"action": "send", "channel": {"$ref": f"#/channels/{name}"}} for name in channels
    }
    for kind in MESSAGES:
        retained = kind in RETAINED
        operations[kind]["bindings"] = {"mqtt": {"qos": int(retained), "retain": retained}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Surefix", "version": __version__},
        "defaultContentType": "application/json",
        "servers": {
            "broker": _server("mqtt", "127.0.0.1:1883"),
            "service": _server("ws", "127.0.0.1:8080"),
        },
        "channels": channels,
        "operations": operations,
        "components": {"schemas": definitions["$defs"]},
    }


def _server(protocol: str, usual: str) -> dict[str, Any]:
    return {"host": "{address}", "protocol": protocol, "variables": {"address": {"default": usual}}}


def _topic(kind: Kind, schema: dict[str, Any], prefix: str) -> dict[str, Any]:
    address = topic_of(kind, "{instance}" if kind == "status" else "{station}", "{code}", prefix)
    return {
        "address": address,
        "description": MESSAGES[kind][1],
        "servers": [{"$ref": "#/servers/broker"}],
        "parameters": {name: {} for name in re.findall(r"\{(\w+)\}", address)},
        "messages": {kind: {"payload": schema}},
    }


def _stream(schemas: dict[Kind, dict[str, Any]]) -> dict[str, Any]:
    def frame(kind: Kind) -> dict[str, Any]:
        keys = {"kind": {"const": kind}, "station": {"type": "string"}}
        tag = {"properties": keys, "required": ["kind"] if kind == "status" else list(keys)}
        return {"payload": {"allOf": [schemas[kind], tag]}}

    choice = {"type": "string", "description": "Names separated by commas; by default all."}
    query = {"type": "object", "properties": {"station": choice, "kind": choice}}
    return {
        "address": "/api/v1/stream",
        "description": "The MQTT messages, each with its kind.",
        "servers": [{"$ref": "#/servers/service"}],
        "bindings": {"ws": {"method": "GET", "query": query}},
        "messages": {kind: frame(kind) for kind in schemas},
    }
