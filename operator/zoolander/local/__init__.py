"""The platform that runs a store as processes on this machine.

| modules | hold |
|---|---|
| `runner`, `resource_file` | `zoolander run`, and the file that it follows |
| `platform`, `processes`, `ports` | the `Platform`, its child processes and their ports |
| `directory`, `files` | the store's directory, and atomic writes |
| `installation`, `zookeeper`, `cassandra`, `jars` | how each kind of store is fetched and started |
| `certificates`, `users` | the directories that stand in for Secrets |
"""
