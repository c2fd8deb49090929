"""Madang's allocator for LMCache, under Maru's module name."""

from madang.connectors.lmcache_adapter import CxlMemoryAdapter

__all__ = ["CxlMemoryAdapter"]
