"""Maru's option keys for vLLM and SGLang, as the settings of Madang's connectors."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import madang
from madang.connectors.settings import Settings

from maru_handler import _wire
from maru_handler._connect import _local_directory
from maru_handler.config import MaruConfig


class MaruSettings(Settings):
    @classmethod
    def from_options(cls, options: Mapping[str, Any] | None) -> Self:
        """Maru's keys, and Madang's on top of them.

        Maru's pool, page and RPC options have no effect: regions grow with use, pages come in size
        classes, and lookups send nothing.
        """
        options = options or {}
        address = options.get("maru_server_url", MaruConfig.server_url)
        if isinstance(address, str):
            address = re.sub("^maru://", "tcp://", address)
        timeout_ms = options.get("maru_timeout_ms", MaruConfig.timeout_ms)
        if type(timeout_ms) not in (int, float):
            raise ValueError(f"maru_timeout_ms must be a number, not {timeout_ms!r}")
        translated = {
            "madang_address": address,
            "madang_name": options.get("maru_instance_id"),
            "madang_timeout": timeout_ms / 1000,
            "madang_chunk_tokens": options.get("maru_kv_chunk_tokens", cls.chunk_tokens),
        }
        return super().from_options({**translated, **options})

    def open_client(self, name: str, cuda: bool | None) -> madang.Client:
        """Natively, if the server behind a tcp:// address is on this host."""
        if self.address and _wire.is_wire_url(self.address):
            config = MaruConfig(self.address, timeout_ms=math.ceil(self.timeout * 1000))
            if directory := _local_directory(config):
                with contextlib.suppress(madang.Error):  # it may be in another container
                    return Settings.open_client(replace(self, address=directory), name, cuda)
        return super().open_client(name, cuda)
