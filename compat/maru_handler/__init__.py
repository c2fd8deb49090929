"""Maru's client, on top of Madang."""

from maru_handler.handler import MaruHandler

__all__ = ["MaruHandler"]
