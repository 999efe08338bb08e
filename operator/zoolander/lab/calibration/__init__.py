"""Measures a real store, and fits the two models that the director can be given."""
