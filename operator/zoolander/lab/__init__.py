"""Experiments on real stores: load, injected faults and the demo."""
