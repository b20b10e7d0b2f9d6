"""Print positions and alarms from MQTT: python subscribe_mqtt.py [HOST [PORT]]"""

import asyncio
import json
import sys

import aiomqtt


async def main(host="127.0.0.1", port="1883"):
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe([("surefix/+/position", 0), ("surefix/+/alarms/+", 1)])
        async for message in client.messages:
            body = json.loads(message.payload)
            if message.topic.matches("surefix/+/alarms/+"):
                print(body["station"], body["code"], body["state"], body["message"], flush=True)
            elif body["integrity"]["state"] == "safe":
                position, hpl_m = body["position"], body["integrity"]["hpl_m"]
                place = f"{position['lat_deg']:.7f} {position['lon_deg']:.7f}"
                print(body["station"], place, f"within {hpl_m:.3f} m", flush=True)
            else:
                print(body["station"], "not safe:", body["integrity"]["reason"], flush=True)


asyncio.run(main(*sys.argv[1:]))
