"""Madang's SGLang back end, under Maru's name and option keys."""

from madang.connectors.settings import Settings
from madang.connectors.sglang import MadangStorage

__all__ = ["MaruStorage"]


class MaruStorage(MadangStorage):
    read_settings = Settings.from_maru_options
