"""Maru's public names, on top of Madang."""

from maru_handler import MaruHandler
from maru_handler.config import MaruConfig
from maru_handler.memory import AllocHandle

__all__ = ["AllocHandle", "MaruConfig", "MaruHandler"]
