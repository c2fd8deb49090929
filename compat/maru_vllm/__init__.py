"""Madang's vLLM connector, under Maru's name and option keys."""

from madang.connectors.settings import Settings
from madang.connectors.vllm import MadangConnector

__all__ = ["MaruKVConnector"]


class MaruKVConnector(MadangConnector):
    read_settings = Settings.from_maru_options
