"""What LMCache's MaruBackend imports."""

from maru_lmcache.adapter import CxlMemoryAdapter

__all__ = ["CxlMemoryAdapter"]
