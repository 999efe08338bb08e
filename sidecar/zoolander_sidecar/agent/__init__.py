"""The agent, which is a store's only client, and the witness and member sidecars.

- The processes: `agent`, `witness`, `member`.
- The workers that do a Follower's jobs: `log_worker`, and `store_worker` with `failures`.
- The log on disk: `disk_log`, `manifest`, `segments`, `recovery`.
- Copies: `copying` sends one, and `rebuild` receives one into a `spool` and installs it.
"""
