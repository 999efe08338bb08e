"""`free_port()`: a loopback port outside the kernel's ephemeral range, never the same twice."""

from zoolander.local.ports import free_port

__all__ = ["free_port"]
