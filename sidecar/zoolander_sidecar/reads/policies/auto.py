"""The `auto` policy sends only the copies that the objective needs, and only to idle capacity.

While the objective's latency leaves room for a hedge, a read goes to the best duplicate alone, and
to another if that one is late. Under a tighter objective, each duplicate that is idle, or becomes
idle, gets a spare copy at once. As load rises fewer are idle, so racing fades into hedging. At
still higher load no spares are sent, since serving one would delay more reads than it saves.
"""

import math
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Setting, View
from zoolander_sidecar.reads.policies.hedge import MAX_SAVED, Hedge

ROOM: Final = 8
"""There is room for a hedge if the objective's latency is at least this many times both a slow
answer and the timer's resolution."""
MAX_DELAY_SECONDS: Final = 0.005
"""With room, a hedge waits an eighth of the objective's latency, up to this, so few timers fire."""
ALL_SPARES_BELOW: Final = 0.2
NO_SPARES_ABOVE: Final = 0.45
"""Thresholds of the stores' utilisation, counting one copy of each read. Between the two, the share
of reads that get spares falls from all to none."""
ALL_SPARES_BELOW_CPU: Final = 0.5
NO_SPARES_ABOVE_CPU: Final = 0.8
"""The same thresholds for `Setting.cpu_share`, which includes the spares' own cost."""
_TIMER_GRAIN_SECONDS: Final = 0.001
_LOAD_SECONDS: Final = 0.1
_STALLED_SERVICES: Final = 3.0
_GOLDEN: Final = (math.sqrt(5) - 1) / 2


class Auto(Hedge):
    spares = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._utilisation = self._arrived_at = self._dither = 0.0
        self._sends_spares = True

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        (best,) = chosen = super().choose(among, now)
        self._sends_spares = not self._has_room() and self._has_idle_time(best, now)
        if not self._sends_spares:
            return chosen
        return [best, *(view for view in among if view is not best and not view.pending)]

    def timeout(self) -> float:
        if self._has_room():
            return max(self._slow, min(self.setting.latency_seconds / ROOM, MAX_DELAY_SECONDS))
        return super().timeout()

    def has_room_for_spare(self, view: View, now: float) -> bool:
        return self._sends_spares and not view.pending

    def another(
        self, among: Sequence[View], holders: Sequence[View], waited_seconds: float, now: float
    ) -> View | None:
        # Do not hedge while a holder is still answering, until half the objective has passed. After
        # that the cause does not matter: the read may be waiting for a write.
        if waited_seconds < self.setting.latency_seconds / 2 and any(
            now - view.silent_since < _STALLED_SERVICES * self._services.get(view.index, 0.0)
            for view in holders
        ):
            return None
        return super().another(among, holders, waited_seconds, now)

    def _has_room(self) -> bool:
        needed = ROOM * max(self._slow, _TIMER_GRAIN_SECONDS)
        return needed <= self.setting.latency_seconds and self._saved >= MAX_SAVED / 4

    def _has_idle_time(self, best: View, now: float) -> bool:
        """Adds a read to the estimated utilisation, and returns whether it may have spares."""
        kept, self._arrived_at = math.exp((self._arrived_at - now) / _LOAD_SECONDS), now
        service = self._services.get(best.index, 0.0)
        work = service * self.setting.proxies / max(1, len(self._services))
        self._utilisation = kept * self._utilisation + work / _LOAD_SECONDS
        self._dither = dither = (self._dither + _GOLDEN) % 1
        stores = ALL_SPARES_BELOW + dither * (NO_SPARES_ABOVE - ALL_SPARES_BELOW)
        cpu = ALL_SPARES_BELOW_CPU + dither * (NO_SPARES_ABOVE_CPU - ALL_SPARES_BELOW_CPU)
        return self._utilisation < stores and self.setting.cpu_share < cpu
