"""`zoolander bench` compares Zoolander with its peers, on real stores.

- `studies` holds the experiments, and `peers` starts the systems that they compare.
- `machine` and `jvms` read CPU time, memory and garbage collections.
- `results` holds a study's findings, and `targets` judges them.
- `report` and `svg` render the findings.
"""
