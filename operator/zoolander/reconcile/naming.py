"""This module names duplicates and the witness in status messages."""

from collections.abc import Collection

from zoolander_sidecar.contract.layout import WITNESS


def name_members(indexes: Collection[int]) -> str:
    """A phrase such as "duplicates 0, 1 and the witness"."""
    names = [str(index) for index in sorted(indexes) if index != WITNESS]
    if names:
        names[0] = f"duplicate{'s' if len(names) > 1 else ''} {names[0]}"
    *others, last = names + ["the witness"] * (WITNESS in indexes)
    return f"{', '.join(others)} and {last}" if others else last
