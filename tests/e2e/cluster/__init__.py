"""Supplies a Kubernetes cluster to the end-to-end tests: see tests/e2e/README.md."""
