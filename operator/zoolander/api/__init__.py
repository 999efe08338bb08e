"""The StoreSLO resource: its schema, and how a file becomes one."""
