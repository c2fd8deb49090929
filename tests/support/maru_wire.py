"""A client of Maru's server protocol, and stores that speak it. It shares no code with ours."""

import itertools
import struct
from enum import IntEnum
from typing import Any, NamedTuple

import msgpack  # type: ignore[import-untyped]
import zmq
from support.store import PATIENCE

HEADER = struct.Struct(">HBBB3sII")
MAGIC = 0xCF00

Fields = dict[str, Any]
Key = str | int


class Type(IntEnum):
    REQUEST_ALLOC = 0x01
    RETURN_ALLOC = 0x03
    LIST_ALLOCATIONS = 0x04
    REGISTER_KV = 0x10
    LOOKUP_KV = 0x11
    EXISTS_KV = 0x12
    DELETE_KV = 0x13
    PIN_KV = 0x14
    UNPIN_KV = 0x15
    BATCH_REGISTER_KV = 0x20
    BATCH_LOOKUP_KV = 0x21
    BATCH_EXISTS_KV = 0x22
    BATCH_PIN_KV = 0x23
    BATCH_UNPIN_KV = 0x24
    GET_STATS = 0xF0
    HEARTBEAT = 0xF1
    REPORT_STATS = 0xF2
    GET_USAGE = 0xF3
    HANDSHAKE = 0xFE


class Reply(NamedTuple):
    type: int
    flags: int
    sequence: int
    fields: Fields


def frame(
    kind: int, body: bytes, sequence: int = 1, flags: int = 0, magic: int = MAGIC, version: int = 1
) -> bytes:
    return HEADER.pack(magic, version, kind, flags, bytes(3), sequence, len(body)) + body


def entry(key: Key, handle: Fields, offset: int, length: int) -> Fields:
    return {"key": key, "region_id": handle["region_id"], "kv_offset": offset, "kv_length": length}


class Client:
    """A REQ or a DEALER socket."""

    def __init__(self, port: int, kind: int = zmq.REQ, host: str = "127.0.0.1") -> None:
        self.socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
        self.socket.setsockopt(zmq.LINGER, 0)
        self.socket.setsockopt(zmq.RCVTIMEO, int(1000 * PATIENCE))
        self.socket.setsockopt(zmq.RECONNECT_IVL, 10)
        self.socket.connect(f"tcp://{host}:{port}")
        self.envelope = [b""] if kind == zmq.DEALER else []
        self.sequences = itertools.count(1)

    def close(self) -> None:
        self.socket.close()

    def send_raw(self, message: bytes) -> None:
        self.socket.send_multipart([*self.envelope, message])

    def send(self, kind: int, **fields: Any) -> int:
        """Returns the sequence."""
        sequence = next(self.sequences)
        self.send_raw(frame(kind, msgpack.packb(fields), sequence))
        return sequence

    def receive(self) -> Reply:
        *envelope, message = self.socket.recv_multipart()
        magic, version, kind, flags, spare, sequence, size = HEADER.unpack_from(message)
        assert envelope == self.envelope
        assert (magic, version, spare, size) == (MAGIC, 1, bytes(3), len(message) - HEADER.size)
        return Reply(kind, flags, sequence, msgpack.unpackb(message[HEADER.size :]))

    def ask(self, kind: int, **fields: Any) -> Fields:
        sequence = self.send(kind, **fields)
        reply = self.receive()
        assert (reply.type, reply.flags, reply.sequence) == (kind | 0x80, 0, sequence)
        return reply.fields

    def only(self, name: str, kind: int, **fields: Any) -> Any:
        """The value of a reply that has this one field."""
        reply = self.ask(kind, **fields)
        assert list(reply) == [name], reply
        return reply[name]

    def allocate(self, size: int, instance: str = "one") -> Fields:
        reply = self.ask(Type.REQUEST_ALLOC, instance_id=instance, size=size)
        assert reply.keys() == {"success", "handle"} and reply["success"] is True, reply
        return dict(reply["handle"])

    def give_back(self, handle: Fields, instance: str = "one") -> Any:
        region = handle["region_id"]
        return self.only("success", Type.RETURN_ALLOC, instance_id=instance, region_id=region)

    def allocations(self, exclude: str | None = None) -> Any:
        reply = self.ask(Type.LIST_ALLOCATIONS, exclude_instance_id=exclude)
        assert reply.keys() == {"success", "allocations"} and reply["success"] is True, reply
        return reply["allocations"]

    def register(self, key: Key, handle: Fields, offset: int = 0, length: int = 64) -> Any:
        """Whether it is new."""
        reply = self.ask(Type.REGISTER_KV, **entry(key, handle, offset, length))
        assert reply.keys() == {"success", "is_new"} and reply["success"] is True, reply
        return reply["is_new"]

    def lookup(self, key: Key) -> Fields:
        return self.ask(Type.LOOKUP_KV, key=key)

    def exists(self, key: Key) -> Any:
        return self.only("exists", Type.EXISTS_KV, key=key)

    def pin(self, key: Key) -> Any:
        return self.only("exists", Type.PIN_KV, key=key)

    def unpin(self, key: Key) -> Any:
        return self.only("success", Type.UNPIN_KV, key=key)

    def delete(self, key: Key) -> Any:
        return self.only("success", Type.DELETE_KV, key=key)

    def batch(self, kind: int, keys: list[Key]) -> Any:
        return self.only("entries" if kind == Type.BATCH_LOOKUP_KV else "results", kind, keys=keys)
