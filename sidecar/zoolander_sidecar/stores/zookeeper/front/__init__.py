"""The proxy's half: connections, watches and session leases."""
