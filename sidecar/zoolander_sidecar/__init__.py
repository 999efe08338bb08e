"""The data path: a proxy in front of the duplicates and an agent beside each."""

from importlib.util import find_spec


def is_compiled() -> bool:
    """Whether this Python loads the hot modules from the library that mypyc made of them."""
    return find_spec(f"{__name__}.compiled__mypyc") is not None
