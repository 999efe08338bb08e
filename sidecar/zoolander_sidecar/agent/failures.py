"""Runs an agent's tasks until the store fails, and finds the cause."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from zoolander_sidecar.protocols.errors import StoreError


async def until_one_fails(*works: Coroutine[Any, Any, None]) -> None:
    """Runs the coroutines until one fails, cancels the rest, and raises an ExceptionGroup.

    A TaskGroup would drop a cancellation that coincides with a failure, and the agent would then
    never stop.
    """
    tasks = [asyncio.create_task(work) for work in works]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
    finally:
        for task in tasks:
            task.cancel()
        ends = await asyncio.gather(*tasks, return_exceptions=True)
    raise ExceptionGroup("the store failed", [end for end in ends if isinstance(end, Exception)])


def store_error(error: Exception) -> Exception:
    """Returns the first StoreError in nested groups, since a group's message names no cause.

    It raises any other error that the groups hold.
    """
    if not isinstance(error, ExceptionGroup):
        return error
    found, others = error.split(StoreError)
    if others or not found:
        raise others or error
    return store_error(found.exceptions[0])
