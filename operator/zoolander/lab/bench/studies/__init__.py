"""Each study starts what it compares, measures it, and returns tables and plots.

- `overhead` measures the sidecars' cost, and `tails` the tail latency beside the peers.
- `growth` and `large` measure how costs grow with size and with time.
- `validation` checks the models, and `forecast` the director's predictions.
- `claims` holds the targets of `tails`, and the limit on a proxy's memory.
"""
