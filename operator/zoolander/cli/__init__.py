"""The `zoolander` command."""
