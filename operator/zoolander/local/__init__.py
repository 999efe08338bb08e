"""The platform that runs a store as processes on this machine."""
