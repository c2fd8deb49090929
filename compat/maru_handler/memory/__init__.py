"""What a handler gives out for writing and for reading."""

from maru_handler.memory.types import AllocHandle, MemoryInfo

__all__ = ["AllocHandle", "MemoryInfo"]
