"""`zoolander bench`: Zoolander beside its peers, on real stores."""
