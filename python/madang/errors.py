"""What can go wrong in a store. A miss and a duplicate are results, not errors."""

import errno


class Error(OSError):
    """A failure of the store. `errno` is the C library's code, and the text names the way out."""

    def __str__(self) -> str:
        return self.strerror or super().__str__()


class UnavailableError(Error, ConnectionError):
    """No server runs there, or it has refused or dropped this client."""


class ServerTimeoutError(UnavailableError, TimeoutError):
    """The server did not answer in time. A put that ends so is either absent or whole."""


class FullError(Error):
    """No room: the value is too large, or nothing can be evicted, or too many views are held."""


class PinError(Error):
    """A delete of a pinned key, or an unpin without a pin."""


class ClosedError(Error, ValueError):
    """The client is closed."""


_CLASSES: dict[int, type[Error]] = {
    errno.ECONNREFUSED: UnavailableError,
    errno.ECONNABORTED: UnavailableError,
    errno.EPROTONOSUPPORT: UnavailableError,
    errno.ESTALE: UnavailableError,
    errno.EUSERS: UnavailableError,
    errno.ETIMEDOUT: ServerTimeoutError,
    errno.ENOMEM: FullError,
    errno.ENOSPC: FullError,
    errno.EFBIG: FullError,
    errno.EMFILE: FullError,
    errno.EBUSY: PinError,
    errno.ENOLCK: PinError,
    errno.ESHUTDOWN: ClosedError,
}


def error_for(code: int, text: str) -> Error:
    """The exception for one of the C library's codes."""
    return _CLASSES.get(code, Error)(code, text)
