"""`auto`: redundancy from idle capacity alone.

The best duplicate gets each read, and those that are idle, or become so, get a spare copy. As load
rises fewer are idle, so racing fades into hedging. Busier still, a spare in service would delay
more reads than it saves: then a read gets a second copy only if its duplicate has stalled.
"""

import math
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Setting, View
from zoolander_sidecar.reads.policies.hedge import Hedge

ALL_SPARES_BELOW: Final = 0.2
NO_SPARES_ABOVE: Final = 0.45
"""Utilisations, without redundancy. Between them a falling share of reads has spares."""
_LOAD_SECONDS: Final = 0.1
_STALLED_SERVICES: Final = 3.0
_GOLDEN: Final = (math.sqrt(5) - 1) / 2


class Auto(Hedge):
    spares = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._utilisation = self._arrived_at = self._dither = 0.0
        self._has_idle_time = True

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        (best,) = super().choose(among, now)
        self._note_arrival(self._services.get(best.index, 0.0), now)
        if not self._has_idle_time:
            return (best,)
        return [best, *(view for view in among if view is not best and not view.owed)]

    def has_room_for_spare(self, view: View, now: float) -> bool:
        return self._has_idle_time and not view.owed

    def another(
        self, among: Sequence[View], holders: Sequence[View], waited_seconds: float, now: float
    ) -> View | None:
        # Past half the objective it does not matter why: it may be waiting for a write.
        if waited_seconds < self.setting.latency_seconds / 2 and any(
            now - view.silent_since < _STALLED_SERVICES * self._services.get(view.index, 0.0)
            for view in holders
        ):
            return None
        return super().another(among, holders, waited_seconds, now)

    def _note_arrival(self, service_seconds: float, now: float) -> None:
        kept, self._arrived_at = math.exp((self._arrived_at - now) / _LOAD_SECONDS), now
        work = service_seconds * self.setting.proxies / max(1, len(self._services))
        self._utilisation = kept * self._utilisation + work / _LOAD_SECONDS
        self._dither = (self._dither + _GOLDEN) % 1
        limit = ALL_SPARES_BELOW + self._dither * (NO_SPARES_ABOVE - ALL_SPARES_BELOW)
        self._has_idle_time = self._utilisation < limit
