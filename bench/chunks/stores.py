"""Each store as the benchmark uses it, set up for speed on one host."""

import ctypes
import importlib.util
import os
import shutil
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import madang.program
import numpy

CHUNK_SIZE = 32 << 20  # 256 tokens of Llama-3.1-8B
POOL_SIZE = 512 << 20

Server = tuple[list[object], Path | int]  # a command, and the socket or port that it opens


def _package_file(package: str, name: str) -> Path | None:
    found = importlib.util.find_spec(package)
    return Path(found.origin).parent / name if found and found.origin else None


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Store(ABC):
    """Made once, and then connected in the writer and in the reader."""

    name: str
    copies = True  # whether a get does
    exists: Callable[[str], object]

    def __init__(self, directory: Path) -> None:
        self.directory = directory

    @abstractmethod
    def servers(self) -> list[Server] | None:
        """None if the store is not installed."""

    @abstractmethod
    def connect(self, writer: bool) -> None: ...

    def new_chunk(self) -> Any:
        """The writer's source, as bytes in a NumPy array."""
        return numpy.empty(CHUNK_SIZE, numpy.uint8)

    @abstractmethod
    def put(self, key: str, chunk: Any) -> None: ...

    @abstractmethod
    def get(self, key: str) -> Any: ...

    @abstractmethod
    def delete(self, key: str) -> None: ...


class Madang(Store):
    name = "Madang"
    copies = False

    def servers(self) -> list[Server]:
        places = ["--dir", self.directory, "--state-dir", self.directory]
        command = [madang.program.PATH, "serve", *places, "--size", POOL_SIZE]
        return [(command, self.directory / "server.sock")]

    def connect(self, writer: bool) -> None:
        self._client = madang.Client(self.directory)
        self.exists = self._client.exists

    def put(self, key: str, chunk: Any) -> None:
        self._client.put(key, chunk)

    def get(self, key: str) -> Any:
        return self._client.get(key)

    def delete(self, key: str) -> None:
        self._client.delete(key)


class Redis(Store):
    """redis-py with hiredis, on a Unix socket, without persistence."""

    name = "Redis"

    def servers(self) -> list[Server] | None:
        self._socket = self.directory / "redis.sock"
        options = ["--port", 0, "--unixsocket", self._socket, "--save", ""]
        program = shutil.which("redis-server")
        return [([program, *options], self._socket)] if program else None

    def connect(self, writer: bool) -> None:
        import redis

        self._client = redis.Redis(unix_socket_path=str(self._socket))
        self.exists = self._client.exists

    def put(self, key: str, chunk: Any) -> None:
        self._client.set(key, chunk.data)

    def get(self, key: str) -> Any:
        return self._client.get(key)

    def delete(self, key: str) -> None:
        self._client.delete(key)


class Mooncake(Store):
    """The writer holds the segment and fills it by memcpy. The reader fetches over TCP."""

    name = "Mooncake Store, TCP"

    def servers(self) -> list[Server] | None:
        program = _package_file("mooncake", "mooncake_master")
        port = _free_port()
        self._master = f"127.0.0.1:{port}"
        options = [f"--rpc_port={port}", f"--metrics_port={_free_port()}"]
        options += ["--rpc_address=127.0.0.1", "--metrics_host=127.0.0.1"]
        return [([program, *options], port)] if program else None

    def connect(self, writer: bool) -> None:
        os.environ.update(MC_STORE_MEMCPY="1", MC_TCP_ENABLE_CONNECTION_POOL="1")
        from mooncake.store import MooncakeDistributedStore

        self._client = MooncakeDistributedStore()
        assert self._set_up(writer) == 0
        self._target = self.new_chunk()
        self.exists = self._client.is_exist

    def _set_up(self, writer: bool) -> Any:
        segment = POOL_SIZE if writer else 0
        return self._client.setup(
            "127.0.0.1", "P2PHANDSHAKE", segment, 2 * CHUNK_SIZE, "tcp", "", self._master
        )

    def new_chunk(self) -> Any:
        chunk = self._allocate()
        assert self._client.register_buffer(chunk.ctypes.data, CHUNK_SIZE) == 0
        return chunk

    def _allocate(self) -> Any:
        return super().new_chunk()

    def put(self, key: str, chunk: Any) -> None:
        assert self._client.put_from(key, chunk.ctypes.data, CHUNK_SIZE) == 0

    def get(self, key: str) -> Any:
        assert self._client.get_into(key, self._target.ctypes.data, CHUNK_SIZE) == CHUNK_SIZE
        return self._target

    def delete(self, key: str) -> None:
        assert self._client.remove(key, True) == 0


class MooncakeLocal(Mooncake):
    """A mooncake_client holds the segment, and copies to and from both sides' shared memory."""

    name = "Mooncake Store, shared memory"

    def servers(self) -> list[Server] | None:
        master = super().servers()
        self._port = _free_port()
        command: list[object] = [
            *("env", "MC_STORE_MEMCPY=1", _package_file("mooncake", "mooncake_client")),
            *("--host=127.0.0.1", f"--port={self._port}", "--metadata_server=P2PHANDSHAKE"),
            *(f"--master_server_address={self._master}", f"--global_segment_size={POOL_SIZE}"),
        ]
        return [*master, (command, self._port)] if master else None

    def _set_up(self, writer: bool) -> Any:
        return self._client.setup_dummy(4 * CHUNK_SIZE, 2 * CHUNK_SIZE, f"127.0.0.1:{self._port}")

    def _allocate(self) -> Any:
        address = self._client.alloc_from_mem_pool(CHUNK_SIZE)
        return numpy.ctypeslib.as_array((ctypes.c_uint8 * CHUNK_SIZE).from_address(address))


class Vineyard(Store):
    """Named blobs, with the metadata kept in vineyardd itself."""

    name = "vineyard"
    copies = False

    def servers(self) -> list[Server] | None:
        program = _package_file("vineyard", "bdist/vineyardd")
        self._socket = self.directory / "vineyard.sock"
        options = [f"--socket={self._socket}", f"--size={POOL_SIZE}", "--meta=local", "--norpc"]
        return [([program, *options, "--reserve_memory"], self._socket)] if program else None

    def connect(self, writer: bool) -> None:
        import vineyard

        self._wrapper = vineyard.connect(str(self._socket))
        self._client = self._wrapper.ipc_client
        self._new_meta = vineyard.ObjectMeta
        self.exists = self._client.get_name

    def put(self, key: str, chunk: Any) -> None:
        builder = self._client.create_blob(CHUNK_SIZE)
        builder.copy(0, chunk.ctypes.data, CHUNK_SIZE)
        meta = self._new_meta()  # a bare blob cannot have a name
        meta["typename"] = "vineyard::Chunk"
        meta["nbytes"] = CHUNK_SIZE
        meta.add_member("blob", builder.seal(self._wrapper))
        chunk_id = self._client.create_metadata(meta).id
        self._client.persist(chunk_id)
        self._client.put_name(chunk_id, key)

    def get(self, key: str) -> Any:
        return memoryview(self._client.get_meta(self._client.get_name(key)).get_member("blob"))

    def delete(self, key: str) -> None:
        chunk_id = self._client.get_name(key)
        self._client.drop_name(key)
        self._client.delete(chunk_id, force=True, deep=True)


PEERS = (Redis, Mooncake, MooncakeLocal, Vineyard)
