"""These errors tell an agent that its store has failed, and whether reconnecting can help."""


class StoreError(Exception):
    """The store cannot be used now. The agent reconnects, and leaves the data untouched."""


class BrokenStoreError(StoreError):
    """The store does not hold what the agent wrote there. Only a rebuild repairs it."""
