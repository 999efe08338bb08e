"""All that the operator knows of the sidecars: layout, admin API, metrics, command line."""
