"""The `madang` program, which is installed inside the package."""

import os
import signal
import sys
from typing import NoReturn

PATH = os.path.join(os.path.dirname(os.path.abspath(__file__)), "bin", "madang")


def main(name: str = "madang") -> NoReturn:
    """Replaces this process with the program, which chooses its flags by the name it runs under."""
    # Python ignores these, and a program inherits what is ignored.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    os.execv(PATH, [name, *sys.argv[1:]])
