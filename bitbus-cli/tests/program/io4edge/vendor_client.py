"""Opens a link to node 5 with the vendor's client, and prints the answers."""

import sys

from io4edge_client.api.bitbusSniffer.python.bitbusSniffer.v1 import (
    bitbusSniffer_pb2 as sniffer,
)
from io4edge_client.api.io4edge.python.functionblock.v1alpha1 import (
    io4edge_functionblock_pb2 as block,
)
from io4edge_client.bitbussniffer.client import Client

client = Client(f"127.0.0.1:{sys.argv[1]}")
client.upload_configuration(
    sniffer.ConfigurationSet(
        ignore_crc=True, address_filter=b"\xff" * 32, prepare_sender=True
    )
)
client.start_stream(
    fb_config=block.StreamControlStart(
        bucketSamples=20,
        keepaliveInterval=1000,
        bufferedSamples=60,
        low_latency_mode=True,
    )
)
for frame in ("0553", "0593", "0510074005000f"):
    client.send_frame(bytes.fromhex(frame))
    while not (samples := client.read_stream(timeout=30)[1].samples):
        pass
    print(samples[0].bitbus_frame.hex())
client.close()  # type: ignore[no-untyped-call]
