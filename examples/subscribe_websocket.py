"""Print each epoch's weakest channel: python subscribe_websocket.py [ws://HOST:PORT]

Set SUREFIX_TOKEN if the service has a token.
"""

import json
import math
import os
import sys

from websockets.sync.client import connect

service = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8080"
token = os.environ.get("SUREFIX_TOKEN")
headers = {"Authorization": f"Bearer {token}"} if token else {}

with connect(f"{service}/api/v1/stream?kind=solution", additional_headers=headers) as stream:
    for record in map(json.loads, stream):
        if record["channels"]:
            # A null MDB is infinite: nothing checks that channel.
            weakest = max(record["channels"], key=lambda channel: channel["mdb_m"] or math.inf)
            channel = f"{weakest['sat']} {weakest['signal']} {weakest['kind']}"
            hidden_m = weakest["mdb_m"] or math.inf
            print(record["station"], channel, f"could hide {hidden_m:.2f} m", flush=True)
