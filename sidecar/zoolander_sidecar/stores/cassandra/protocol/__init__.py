"""The CQL native protocol, versions 4 and 5."""
