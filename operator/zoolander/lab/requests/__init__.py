"""A simulation of single reads, which runs the proxy's own policies and dispatcher."""
