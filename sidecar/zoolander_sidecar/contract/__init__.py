"""What the operator and the sidecars agree on.

- `layout` is what the control loop wants, and `zookeeper` the settings that it carries.
- `admin` and `transfer` are the HTTP API, and `shard_sets` encodes its sets of shards.
- `launch` is the command line and the stores' required settings.
- `metrics` and `logs` are the metrics' names and the log format.
"""
