"""The data path: a proxy in front of the duplicates and an agent beside each."""
