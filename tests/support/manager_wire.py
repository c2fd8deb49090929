"""A client of the manager's protocol on plain sockets, written from its description alone."""

import mmap
import os
import socket
import struct
from pathlib import Path
from typing import NamedTuple

MAGIC, VERSION = 0x4D415255, 2
ALLOC, FREE, STATS, GET_ACCESS, ERROR = 1, 3, 5, 9, 255
ATTACH, POOLS, CARVE, LIST, FLUSH, DROP, CHECK = range(0x101, 0x10F, 2)
PERSISTENT, FILE_PER_REGION, NONCOHERENT, MISSING = 1, 2, 4, 8


class Refused(Exception):
    """An ERROR message."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(status, text)
        self.status, self.text = status, text


class Handle(NamedTuple):
    region_id: int
    offset: int
    length: int
    token: int

    def pack(self) -> bytes:
        return struct.pack("<4Q", *self)


class Allocation(NamedTuple):
    status: int
    handle: Handle
    requested: int
    path: str
    uuid: str


class Access(NamedTuple):
    status: int
    path: str
    offset: int
    length: int
    uuid: str
    files: list[int]


class Pool(NamedTuple):
    path: str
    type: int
    total: int
    free: int
    alignment: int
    id: int = 0
    flags: int = 0
    largest_free: int = 0
    uuid: str = ""


class Fields:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def raw(self, size: int) -> bytes:
        assert size <= len(self.data), "the reply is too short"
        taken, self.data = self.data[:size], self.data[size:]
        return taken

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack("<" + layout, self.raw(struct.calcsize("<" + layout)))

    def number(self, layout: str) -> int:
        return self.numbers(layout)[0]

    def text(self, width: str) -> str:
        return self.raw(self.number(width)).decode()

    def handle(self) -> Handle:
        return Handle(*self.numbers("4Q"))

    def end(self) -> None:
        assert not self.data, "the reply is too long"


def message(kind: int, payload: bytes = b"", magic: int = MAGIC, version: int = VERSION) -> bytes:
    return struct.pack("<IHHI", magic, version, kind, len(payload)) + payload


def str16(text: str) -> bytes:
    return struct.pack("<H", len(text.encode())) + text.encode()


def alloc_payload(size: int, path: str, client_id: str, request_id: int = 0) -> bytes:
    head = struct.pack("<QII", size, len(path.encode()), 0) + path.encode()
    return head + str16(client_id) + struct.pack("<Q", request_id)


class Client:
    """`address` is a socket's path or a loopback port."""

    def __init__(self, address: Path | int, client_id: str | None = None) -> None:
        self.client_id = f"{socket.gethostname()}:{os.getpid()}" if client_id is None else client_id
        on_port = isinstance(address, int)
        self.socket = socket.socket(socket.AF_INET if on_port else socket.AF_UNIX)
        self.socket.settimeout(60)
        try:
            self.socket.connect(("127.0.0.1", address) if on_port else str(address))
        except OSError:
            self.socket.close()
            raise
        self.files: list[int] = []

    def close(self) -> None:
        self.socket.close()

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            piece, files, _, _ = socket.recv_fds(self.socket, size - len(data), 4)
            if not piece:
                raise EOFError
            data += piece
            self.files += files
        return data

    def receive(self, kind: int) -> Fields:
        """The reply to a request of that kind."""
        self.files = []
        magic, version, got, size = struct.unpack("<IHHI", self._read(12))
        assert (magic, version) == (MAGIC, VERSION) and size <= 8192
        fields = Fields(self._read(size))
        if got == ERROR:
            refusal = Refused(fields.number("i"), fields.text("I"))
            fields.end()
            raise refusal
        assert got == kind + 1
        return fields

    def ask(self, kind: int, payload: bytes = b"") -> Fields:
        self.socket.sendall(message(kind, payload))
        return self.receive(kind)

    def is_closed(self) -> bool:
        """Waits for the end of the stream."""
        return self.socket.recv(1) == b""

    def send_alloc(self, size: int, path: str = "", request_id: int = 0) -> None:
        self.socket.sendall(message(ALLOC, alloc_payload(size, path, self.client_id, request_id)))

    def receive_alloc(self) -> Allocation:
        f = self.receive(ALLOC)
        status, spare = f.numbers("iI")
        reply = Allocation(status, f.handle(), f.number("Q"), f.text("I"), f.text("H"))
        f.end()
        assert spare == 0
        return reply

    def alloc(self, size: int, path: str = "", request_id: int = 0) -> Allocation:
        self.send_alloc(size, path, request_id)
        return self.receive_alloc()

    def take(self, size: int, path: str | Path = "") -> Handle:
        """An allocation that has to succeed."""
        reply = self.alloc(size, str(path))
        assert reply.status == 0, reply
        return reply.handle

    def free(self, handle: Handle, request_id: int = 0) -> int:
        f = self.ask(FREE, handle.pack() + str16(self.client_id) + struct.pack("<Q", request_id))
        status = f.number("i")
        f.end()
        return status

    def access(self, handle: Handle, named: bool = True) -> Access:
        f = self.ask(GET_ACCESS, handle.pack() + (str16(self.client_id) if named else b""))
        status, path = f.number("i"), f.text("I")
        reply = Access(status, path, f.number("Q"), f.number("Q"), f.text("H"), self.files)
        f.end()
        return reply

    def map(self, handle: Handle, writable: bool = True) -> mmap.mmap:
        reply = self.access(handle)
        assert reply.status == 0, reply
        file = reply.files[0] if reply.files else os.open(reply.path, os.O_RDWR)
        try:
            mode = mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ
            return mmap.mmap(file, reply.length, offset=reply.offset, access=mode)
        finally:
            os.close(file)

    def write(self, handle: Handle, data: bytes) -> None:
        """At both ends of the region."""
        with self.map(handle) as region:
            region[: len(data)] = region[-len(data) :] = data

    def read(self, handle: Handle) -> bytes:
        with self.map(handle, writable=False) as region:
            return region[:]

    def _pools(self, kind: int, payload: bytes) -> list[Pool]:
        f = self.ask(kind, payload)
        pools = []
        for _ in range(f.number("I")):
            size, pool_type, total, free, alignment = f.numbers("IIQQQ")
            pool = Pool(f.raw(size).decode(), pool_type, total, free, alignment)
            if kind == POOLS:
                number, flags, largest = f.numbers("IIQ")
                pool = pool._replace(id=number, flags=flags, largest_free=largest, uuid=f.text("H"))
                f.text("H")
            pools.append(pool)
        f.end()
        return pools

    def stats(self) -> list[Pool]:
        return self._pools(STATS, b"")

    def used(self) -> int:
        return sum(pool.total - pool.free for pool in self.stats())

    # Madang's own messages.

    def pools(self) -> list[Pool]:
        return self._pools(POOLS, bytes(8))

    def attach(self, name: str) -> int:
        return self.ask(ATTACH, str16(name)).number("Q")

    def drop(self, name: str) -> int:
        return self.ask(DROP, str16(name)).number("Q")

    def regions(self, name: str) -> dict[Handle, Handle]:
        """Each handle of an application, and the one that grants only reading."""
        found: dict[Handle, Handle] = {}
        while True:
            after = max((handle.region_id for handle in found), default=0)
            f = self.ask(LIST, struct.pack("<Q", after) + str16(name))
            count = f.number("I")
            if not count:
                return found
            for _ in range(count):
                handle = f.handle()
                found[handle] = handle._replace(token=f.numbers("QII")[0])
