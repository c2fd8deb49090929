"""Maru's two programs. `madang` takes their flags when it runs under their names."""

from madang.program import main


def resource_manager() -> None:
    main("maru-resource-manager")


def server() -> None:
    main("maru-server")
