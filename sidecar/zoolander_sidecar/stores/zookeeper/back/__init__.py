"""The agent's half: the state machine, and its storage in the real server."""
