"""The agent's half: applies writes alike on every duplicate, and copies them."""
