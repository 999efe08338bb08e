"""This module decides how many proxies a store needs.

A proxy uses at most one core, and becomes slow long before that core is full. The count follows the
proxies' total CPU time, which adding a proxy does not change. So clients that stay with a busy
proxy cannot make the count grow without end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

from zoolander.api.quantity import parse_quantity
from zoolander.api.resource import Mode, Spec
from zoolander.sizing.decision import Action, Decision, Reason
from zoolander.sizing.growth_backoff import RETRY_TIMEOUTS, timeout_seconds

# Shares of the CPU that a proxy may use.
_BUSY: Final = 0.6
_TO_GROW: Final = 0.45
_TO_SHRINK: Final = 0.3

_SHRINK_AFTER_WINDOWS: Final = 10.0
"""The wait before a proxy is removed. It is long because the proxy's clients must reconnect."""


@dataclass(frozen=True)
class ProxyLoad:
    """How many proxies are running, and the CPU that they use."""

    running: int = 0
    cores: Sequence[float] = ()
    """The cores that each proxy used over the last window. Proxies whose readings do not cover the
    window are omitted."""


@dataclass(frozen=True, kw_only=True)
class Proxies:
    """The wanted number of proxies, and the state that one decision passes to the next."""

    wanted: int = 0
    decision: Decision | None = None
    """The latest change. It is kept for a window after it is made, or for as long as it is only
    advice."""
    remark: str | None = None
    """A note for the status, if a proxy is busy."""
    changed_at: float = -math.inf
    calm_since: float | None = None
    """Since when one proxy fewer would have been enough."""
    short_since: float | None = None
    """Since when fewer proxies have been running than were wanted."""
    retry_at: float = -math.inf
    """The time before which growth is not tried again, after proxies failed to start."""


def size_proxies(spec: Spec, load: ProxyLoad, before: Proxies, now: float) -> Proxies:
    least, maximum, window = spec.proxy.replicas, spec.proxy.max, spec.objective.window_seconds
    have = min(max(before.wanted or load.running, least), maximum)
    allowed = min(1.0, float(parse_quantity(spec.proxy.resources.limits.cpu or "1")))
    shares = [cores / allowed for cores in load.cores]
    total, complete = sum(shares), len(shares) >= have
    is_calm = complete and have > least and total < _TO_SHRINK * (have - 1)
    is_short = have > max(load.running, least)
    state = replace(
        before,
        wanted=have,
        decision=before.decision if now - before.changed_at < window else None,
        remark=_remark(shares, have == maximum),
        calm_since=_since(before.calm_since, now) if is_calm else None,
        short_since=_since(before.short_since, now) if is_short else None,
    )
    why = f"{have} use {total / have:.0%} of their CPU each"
    if now - _since(state.short_since, now) >= timeout_seconds(spec):
        state = replace(state, retry_at=now + RETRY_TIMEOUTS * timeout_seconds(spec))
        wanted, why = max(load.running, least), f"only {load.running} of {have} could be started"
        action, reason = Action.GO_BACK, Reason.BOUNDS
    elif total > _BUSY * have and have < maximum and now >= state.retry_at:
        wanted, action, reason = (
            min(math.ceil(total / _TO_GROW), maximum),
            Action.GROW,
            Reason.GROWING,
        )
    elif now - _since(state.calm_since, now) >= _SHRINK_AFTER_WINDOWS * window:
        wanted, action, reason = have - 1, Action.SHRINK, Reason.SHRINKING
    else:
        return state
    decision = Decision(action, f"{wanted} proxies", reason, why)
    if spec.mode is not Mode.AUTO:
        return replace(state, decision=replace(decision, withheld_by=spec.mode))
    return Proxies(wanted=wanted, decision=decision, changed_at=now, retry_at=state.retry_at)


def _since(moment: float | None, now: float) -> float:
    return now if moment is None else moment


def _remark(shares: Sequence[float], is_at_max: bool) -> str | None:
    if max(shares, default=0.0) <= _BUSY:
        return None
    text = f"time goes to a proxy that uses {min(max(shares), 1):.0%} of its CPU"
    if sum(shares) <= _BUSY * len(shares):
        return f"{text}, while others have room for its clients"
    return f"{text}, and proxy.maxReplicas allows no more" if is_at_max else text
