"""The sidecar beside a store, and its only client."""
