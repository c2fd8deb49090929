"""Client and Reservation: options, ownership and `with`, around the calls of the extension."""

import math
import os
import sys
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

from madang import _native
from madang._native import parse_size
from madang._types import Key

_TIMEOUT_MAX_SECONDS = 4_000_000
# The driver refuses or stalls on very large ranges, and a copy cannot span two registered ones.
_CUDA_PIECE_SIZE = "64G"


class Client(_native.Client):
    """A connection to a store. Threads can share it, and it reopens in a child process.

    `address` is the store's directory (default: $MADANG_DIR, or else /dev/shm/madang-UID), and
    `name` is how tools show this client. `timeout` is the longest wait for the server, in seconds.

    With `page_size` every page has that size: the client takes one region of `region_size` now,
    and more of `expand_size` if `expand` allows. Sizes are bytes, or text such as "4M".

    For an `address` of tcp://HOST:PORT, `key_file` is from `madang keygen`, and `devices` are paths
    where the pool may be besides /dev/dax* (default: $MADANG_KEY_FILE and $MADANG_DEVICES).

    `cuda` registers regions with CUDA: None does so if torch is imported and sees a GPU.
    """

    _stop_store: Callable[[], object] | None = None

    def __init__(
        self,
        address: str | os.PathLike[str] | None = None,
        *,
        name: str | None = None,
        timeout: float | None = None,
        page_size: int | str = 0,
        region_size: int | str = 0,
        expand_size: int | str = 0,
        expand: bool = True,
        cuda: bool | None = None,
        key_file: str | os.PathLike[str] | None = None,
        devices: Sequence[str | os.PathLike[str]] = (),
    ) -> None:
        address = _resolve(address)
        paths = [devices] if isinstance(devices, str | os.PathLike) else devices
        super().__init__(
            address=os.fsencode(address),
            name=os.fsencode(name or _program_name()),
            page_size=parse_size(page_size),
            region_size=parse_size(region_size),
            expand_size=parse_size(expand_size),
            timeout_ms=_milliseconds(timeout),
            expand=expand,
            cuda_device=_cuda_device(cuda),
            cuda_piece_size=parse_size(os.getenv("MADANG_CUDA_PIECE_SIZE") or _CUDA_PIECE_SIZE),
            key_file=os.fsencode(key_file or os.getenv("MADANG_KEY_FILE") or ""),
            devices=b";".join(map(os.fsencode, paths)) or os.getenvb(b"MADANG_DEVICES", b""),
        )
        self._address = address
        self._options: dict[str, Any] = {
            "name": name,
            "timeout": timeout,
            "page_size": page_size,
            "region_size": region_size,
            "expand_size": expand_size,
            "expand": expand,
            "cuda": cuda,
            "key_file": key_file,
            "devices": devices,
        }

    @classmethod
    def embedded(
        cls, size: int | str = "1G", *, serve_arguments: Sequence[str] = (), **options: Any
    ) -> Self:
        """Starts a private store, which ends with this client or its process.

        Other processes reach it through `address`. `serve_arguments` go to `madang serve`, and
        `options` to Client().
        """
        from madang._embedded import EmbeddedStore  # its imports would double ours

        store = EmbeddedStore(parse_size(size), serve_arguments)
        try:
            client = cls(store.directory, **options)
        except BaseException:
            store.stop()
            raise
        client._stop_store = weakref.finalize(client, store.stop)
        return client

    @property
    def address(self) -> str:
        """Where the store is, for Client() or $MADANG_DIR in another process."""
        return self._address

    def reserve(self, key: Key, size: int, *, ttl: float | None = None) -> "Reservation":
        """A page to write in place: `with cache.reserve(key, size) as buffer: ...`."""
        return Reservation(self, key, size, ttl)

    def close(self) -> None:
        """Ends the client, its pins and its embedded store. Views stay valid."""
        super().close()
        if self._stop_store:
            self._stop_store()

    def __contains__(self, key: Key) -> bool:
        return self.exists(key)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        """A copy is a new client of the same store, so a client can be passed to `spawn`."""
        return partial(type(self), self._address, **self._options), ()

    def __repr__(self) -> str:
        return f"<madang.Client {'closed' if self.closed else repr(self._address)}>"


class Reservation:
    """`with` gives a writable memoryview. It commits at the end, or aborts on an exception.

    Afterwards, `stored` is False if another value had the key first.
    """

    def __init__(self, client: Client, key: Key, size: int, ttl: float | None) -> None:
        # Refuse a bad key or TTL before the caller does the work of filling the page.
        client.exists(key)
        client.commit_batch((), (), ttl=ttl)
        self.stored = False
        self._client = client
        self._key = key
        self._ttl = ttl
        [self._buffer] = client.reserve_batch((size,))
        self._views: list[memoryview] = []

    def truncate(self, size: int) -> None:
        """Commits only the first `size` bytes."""
        self._buffer.truncate(size)

    def __enter__(self) -> memoryview:
        self._views.append(self._buffer.view())
        return self._views[-1]

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        try:
            while self._views:
                _revoke(self._views.pop())
            if kind is None:
                [self.stored] = self._client.commit_batch(
                    (self._key,), (self._buffer,), ttl=self._ttl
                )
        finally:
            self._buffer.abort()


def _revoke(view: memoryview) -> None:
    """Makes a late write through the view an error, where that is possible."""
    try:
        if "torch" in sys.modules:
            # torch.frombuffer() keeps the memoryview but not its buffer, so nothing would stop the
            # release below from taking the page from under a tensor.
            weakref.finalize(view, id, view.obj).atexit = False
        view.release()
    except (BufferError, ValueError):
        pass  # still exported, which keeps the page; or released already


def _resolve(address: str | os.PathLike[str] | None) -> str:
    """Fixed now, so that a child finds the same store after a change of directory."""
    address = os.fsdecode(address or _native.default_address())
    return address if "://" in address else os.path.abspath(address)


def _program_name() -> str:
    script = os.path.basename(sys.argv[0]) if sys.argv else ""
    return script if script and not script.startswith("-") else "python"


def _milliseconds(timeout: float | None) -> int:
    if timeout is None:
        return 0
    if not timeout > 0:
        raise ValueError(f"timeout must be None or seconds above 0, not {timeout}")
    return math.ceil(min(timeout, _TIMEOUT_MAX_SECONDS) * 1000)


def _cuda_device(wanted: bool | None) -> int:
    """The device whose context registers regions, or -1. It neither imports nor starts torch."""
    cuda = getattr(sys.modules.get("torch"), "cuda", None)
    if wanted is None:
        torch_version = getattr(sys.modules.get("torch"), "version", None)
        # ROCm builds answer to torch.cuda too, but have no CUDA driver.
        wanted = bool(cuda and getattr(torch_version, "cuda", None) and cuda.is_available())
    if not wanted:
        return -1
    return int(cuda.current_device()) if cuda and cuda.is_initialized() else 0
