"""Madang's vLLM connector, under Maru's name and option keys."""

from madang.connectors.vllm import MadangConnector
from maru_handler.engine_settings import MaruSettings

__all__ = ["MaruKVConnector"]


class MaruKVConnector(MadangConnector):
    read_settings = MaruSettings.from_options
