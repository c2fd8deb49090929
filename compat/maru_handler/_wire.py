"""The few messages that a handler still sends over ZeroMQ: the handshake, and statistics."""

import errno
import os
import struct
from enum import IntEnum
from pathlib import Path
from typing import Any

import madang
import msgpack  # type: ignore[import-untyped]
import zmq

_HEADER = struct.Struct(">HBBB3xII")  # magic, version, type, flags, sequence, length
_MAGIC = 0xCF00
_VERSION = 1
_REPLY = 0x80
_SEQUENCE = 1  # each request has a socket of its own, so a late reply cannot reach the next one
_REPLY_MAX = 64 << 20


class Message(IntEnum):
    GET_STATS = 0xF0
    REPORT_STATS = 0xF2
    HANDSHAKE = 0xFE


def is_wire_url(url: str) -> bool:
    return url.startswith("tcp://")


def _curve_keys() -> dict[int, bytes]:
    """Socket options from $MADANG_KEY_FILE, which the library reads in the same way."""
    path = os.getenv("MADANG_KEY_FILE")
    if not path:
        return {}
    try:
        words = bytes(byte for byte in Path(path).read_bytes() if 0 < byte < 0x80).split()
        keys = dict(zip(words[::2], words[1::2], strict=False))
        return {
            zmq.CURVE_SERVERKEY: keys[b"server-public"],
            zmq.CURVE_PUBLICKEY: keys[b"client-public"],
            zmq.CURVE_SECRETKEY: keys[b"client-secret"],
        }
    except (OSError, KeyError) as error:
        raise madang.Error(
            errno.EINVAL, f"cannot use the keys in {path}: {error!r}. Copy the server's --key-file."
        ) from None


def ask(url: str, message: Message, fields: dict[str, Any], timeout_ms: int) -> dict[str, Any]:
    """The server's reply. Raises madang.Error if there is none, or if it is a failure."""
    keys = _curve_keys()
    body = msgpack.packb(fields)
    request = _HEADER.pack(_MAGIC, _VERSION, message, 0, _SEQUENCE, len(body)) + body
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    try:
        with context.socket(zmq.REQ) as socket:
            socket.linger = 0
            socket.sndtimeo = socket.rcvtimeo = timeout_ms
            socket.maxmsgsize = _REPLY_MAX
            socket.ipv6 = "[" in url
            for option, key in keys.items():
                socket.set(option, key)
            socket.connect(url)
            socket.send(request)
            frame = socket.recv()
    except zmq.Again:
        raise madang.ServerTimeoutError(
            errno.ETIMEDOUT,
            f"no answer from {url} in {timeout_ms} ms. Start a server with `madang serve --maru`.",
        ) from None
    except zmq.ZMQError as error:
        raise madang.UnavailableError(error.errno, f"cannot reach {url}: {error}") from None

    reply = _decode(frame, message)
    if reply is None:
        raise madang.UnavailableError(errno.EPROTO, f"{url} does not speak Maru's protocol")
    if reply.get("error"):
        raise madang.Error(errno.EIO, f"{url} refused {message.name}: {reply['error']!r}")
    return reply


def _decode(frame: bytes, message: Message) -> dict[str, Any] | None:
    try:
        magic, version, kind, _, _, length = _HEADER.unpack_from(frame)
        reply = msgpack.unpackb(frame[_HEADER.size :], unicode_errors="surrogateescape")
    except (struct.error, ValueError, TypeError):
        return None
    expected = (_MAGIC, _VERSION, message | _REPLY, len(frame) - _HEADER.size)
    return reply if (magic, version, kind, length) == expected and isinstance(reply, dict) else None
