"""Madang's SGLang back end, under Maru's name and option keys."""

from madang.connectors.sglang import MadangStorage
from maru_handler.engine_settings import MaruSettings

__all__ = ["MaruStorage"]


class MaruStorage(MadangStorage):
    read_settings = MaruSettings.from_options
