"""A handler's settings, from its caller and from the environment."""

import logging
import os
import uuid
from dataclasses import dataclass

_MIB = 1 << 20
_SWITCHES = {
    **dict.fromkeys(("1", "true", "yes", "on"), True),
    **dict.fromkeys(("0", "false", "no", "off"), False),
}


def switch_from_environment(name: str, default: bool) -> bool:
    text = os.environ.get(name, "").strip()
    if not text:
        return default
    if text.lower() not in _SWITCHES:
        raise ValueError(f"{name} must be one of {', '.join(_SWITCHES)}, not {text!r}")
    return _SWITCHES[text.lower()]


def _make_logger() -> logging.Logger:
    logger = logging.getLogger("maru_handler")
    name = os.environ.get("MARU_LOG_LEVEL", "").strip().upper()
    if name in logging.getLevelNamesMapping():
        logger.setLevel(name)
        if not logger.hasHandlers():
            logger.addHandler(logging.StreamHandler())
    elif name:
        logger.warning("ignoring MARU_LOG_LEVEL=%r: use DEBUG, INFO, WARNING or ERROR", name)
    return logger


log = _make_logger()


@dataclass
class MaruConfig:
    """`server_url` is tcp://HOST:PORT, or the directory of a Madang store.

    `use_async_rpc`, `max_inflight`, `eager_map` and `rm_address` have no effect: neither a lookup
    nor the mapping of a region sends a message.
    """

    server_url: str = "tcp://localhost:5555"
    instance_id: str | None = None
    pool_size: int = 100 * _MIB
    chunk_size_bytes: int = _MIB
    auto_connect: bool = True
    timeout_ms: int = 2000
    use_async_rpc: bool = True
    max_inflight: int = 64
    eager_map: bool = True
    auto_expand: bool = True
    expand_size: int | None = None
    rm_address: str = "127.0.0.1:9850"
    enable_stats: bool = False

    def __post_init__(self) -> None:
        if self.instance_id is None:
            self.instance_id = str(uuid.uuid4())
        self.eager_map = switch_from_environment("MARU_EAGER_MAP", self.eager_map)
        self.enable_stats = self.enable_stats or switch_from_environment("MARU_STAT", False)

        chunk = self.chunk_size_bytes
        if chunk < 1:
            raise ValueError(f"chunk_size_bytes must be positive, not {chunk}")
        if self.expand_size is not None and not self.auto_expand:
            raise ValueError("expand_size requires auto_expand=True")
        for name, size in (("pool_size", self.pool_size), ("expand_size", self.expand_size)):
            if size is not None and size < chunk:
                raise ValueError(f"{name} ({size}) must be >= chunk_size_bytes ({chunk})")
