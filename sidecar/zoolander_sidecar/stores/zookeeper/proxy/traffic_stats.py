"""Counts the traffic of a connection or of a whole proxy, for the four-letter words."""


class TrafficStats:
    def __init__(self) -> None:
        self.received = self.sent = self.answered = 0
        self.total_seconds = self.min_seconds = self.max_seconds = self.last_seconds = 0.0

    @property
    def mean_seconds(self) -> float:
        return self.total_seconds / self.answered if self.answered else 0.0

    def add_latency(self, seconds: float) -> None:
        if seconds < self.min_seconds or not self.answered:
            self.min_seconds = seconds
        self.max_seconds = max(self.max_seconds, seconds)
        self.answered += 1
        self.total_seconds += seconds
        self.last_seconds = seconds


class ClientStats(TrafficStats):
    """One connection's traffic. The `last_` fields describe the last call that was answered."""

    def __init__(self) -> None:
        super().__init__()
        self.last_op = 0
        """0 until a call has been answered."""
        self.last_xid = -1
        self.last_zxid = 0
        self.last_time = 0.0
