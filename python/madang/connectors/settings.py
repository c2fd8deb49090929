"""What all connectors share: their options, and how they name KV data."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from madang import KEY_MAX, Client

# Part of every key. Raise it when a connector changes the bytes that it stores under a key.
_FORMAT_VERSION = 1
_OPTION_PREFIX = "madang_"


@dataclass(frozen=True)
class Settings:
    """In an engine's extra configuration, each field is spelled `madang_FIELD`."""

    address: str | None = None  # as for madang.Client
    name: str | None = None  # how tools show this engine
    namespace: str = ""  # engines share entries only if theirs are equal
    timeout: float = 2.0  # the longest wait for the server, in seconds
    chunk_tokens: int = 256  # vLLM only: the other engines cut their own chunks

    def __post_init__(self) -> None:
        self._require("address", isinstance(self.address, str | None), "text")
        self._require("name", isinstance(self.name, str | None), "text")
        self._require("namespace", isinstance(self.namespace, str), "text")
        self._require("timeout", _is_positive(self.timeout, int, float), "seconds above 0")
        self._require("chunk_tokens", _is_positive(self.chunk_tokens, int), "an integer above 0")

    def _require(self, option: str, valid: bool, wanted: str) -> None:
        if not valid:
            raise ValueError(f"Madang's {option} must be {wanted}, not {getattr(self, option)!r}")

    @classmethod
    def from_options(cls, options: Mapping[str, Any] | None) -> Self:
        """Options without our prefix are the engine's own, and are left alone."""
        known = {_OPTION_PREFIX + field.name: field.name for field in fields(cls)}
        ours = {key: value for key, value in (options or {}).items() if _is_ours(key)}
        if unknown := sorted(ours.keys() - known.keys()):
            raise ValueError(f"unknown option {unknown[0]!r}. Madang has: {', '.join(known)}")
        return cls(**{known[key]: value for key, value in ours.items()})

    def open_client(self, name: str, cuda: bool | None) -> Client:
        return Client(self.address, name=name, timeout=self.timeout, cuda=cuda)

    def key_space(self, engine: str, /, **identity: object) -> "KeySpace":
        """`identity` is all that, besides the prompt, decides the bytes of an entry."""
        facts = [_FORMAT_VERSION, self.namespace, identity]
        text = json.dumps(facts, sort_keys=True, default=str)
        return KeySpace(f"{engine}/{hashlib.sha256(text.encode()).hexdigest()[:32]}/")


@dataclass(frozen=True)
class KeySpace:
    """The keys of engines that can read each other's entries."""

    prefix: str

    def keys(self, names: Iterable[str]) -> list[bytes]:
        return [self._key(name) for name in names]

    def _key(self, name: str) -> bytes:
        key = (self.prefix + name).encode(errors="surrogatepass")
        if len(key) <= KEY_MAX:
            return key
        # No encoded name has the byte 0xff, so this cannot be another name's key.
        return self.prefix.encode() + b"\xff" + hashlib.sha256(key).hexdigest().encode()


def _is_ours(option: str) -> bool:
    return option.startswith(_OPTION_PREFIX)


def _is_positive(value: Any, *kinds: type) -> bool:
    return type(value) in kinds and 0 < value < math.inf
