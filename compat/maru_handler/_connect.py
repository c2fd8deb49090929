"""From a MaruConfig to an open client: natively if the store is on this host."""

import errno
import os
from pathlib import Path

import madang

from maru_handler import _wire
from maru_handler.config import MaruConfig, log

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def open_client(config: MaruConfig) -> madang.Client:
    """Raises madang.Error."""
    url = config.server_url
    directory = _local_directory(config) if _wire.is_wire_url(url) else None
    if directory:
        try:
            return _open(directory, config)
        except madang.FullError:
            raise
        except madang.Error as error:  # another container, or another user's directory
            log.info("using the network to reach %s: %s", url, error)
    return _open(url, config)


def _open(address: str, config: MaruConfig) -> madang.Client:
    return madang.Client(
        address,
        name=config.instance_id,
        timeout=config.timeout_ms / 1000 if config.timeout_ms > 0 else None,
        page_size=config.chunk_size_bytes,
        region_size=config.pool_size,
        expand_size=config.expand_size or 0,
        expand=config.auto_expand,
    )


def _local_directory(config: MaruConfig) -> str | None:
    url = config.server_url
    reply = _wire.ask(url, _wire.Message.HANDSHAKE, {}, config.timeout_ms)
    directory, boot_id = reply.get("madang_directory"), reply.get("madang_boot_id")
    if not isinstance(directory, str) or not isinstance(boot_id, str):
        raise madang.UnavailableError(
            errno.EPROTONOSUPPORT,
            f"{url} is not a Madang server. Run `madang serve --maru` there, or use Maru's client.",
        )
    usable = os.path.isabs(directory) and "\0" not in directory
    return directory if usable and boot_id.strip() == _our_boot_id() else None


def _our_boot_id() -> str | None:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return None
