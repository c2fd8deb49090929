"""An object in a process of its own, whose methods a test calls."""

import multiprocessing
import traceback

PATIENCE = 1200  # seconds; an engine's first import compiles thousands of files

# Importing an engine takes far longer than starting one, so processes fork from one that has.
_context = multiprocessing.get_context("forkserver")


def preload(*modules):
    _context.set_forkserver_preload(list(modules))


def _serve(pipe, make, arguments, options):
    served = None
    while call := pipe.recv():
        name, call_arguments, call_options = call
        try:
            served = served or make(*arguments, **options)
            pipe.send((True, getattr(served, name)(*call_arguments, **call_options)))
        except Exception:
            pipe.send((False, traceback.format_exc()))
    if served:
        served.close()


class Remote:
    """`make(*arguments, **options)`, built at the first call. It needs a close()."""

    def __init__(self, make, *arguments, **options):
        self._pipe, theirs = _context.Pipe()
        self._process = _context.Process(target=_serve, args=(theirs, make, arguments, options))
        self._process.start()
        theirs.close()

    def __getattr__(self, name):
        def call(*arguments, **options):
            self._pipe.send((name, arguments, options))
            assert self._pipe.poll(PATIENCE), f"{name}() hangs"
            returned, result = self._pipe.recv()
            assert returned, result
            return result

        return call

    def kill(self):
        self._process.kill()
        self._process.join()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self._process.is_alive():
            self._pipe.send(None)
            self._process.join(30)
        self.kill()
