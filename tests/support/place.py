"""Where a test's processes run."""

from contextlib import AbstractContextManager, nullcontext


class Loopback:
    """This machine. tests/faults has places that are network namespaces."""

    host = "127.0.0.1"

    def entered(self) -> AbstractContextManager[None]:
        """Inside, the sockets and processes that this thread makes belong to the place."""
        return nullcontext()
