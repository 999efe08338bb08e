"""Pure functions that turn a StoreSLO into the objects that run it.

| module | builds |
|---|---|
| `duplicates`, `members`, `witnesses` | the StatefulSets |
| `proxies`, `injection` | the proxies' Deployment, and a proxy in an application's pod |
| `pod`, `volumes` | the parts that pods, and StatefulSets, have in common |
| `stores`, `probes` | the store's own container |
| `services`, `protection` | the Services; the Secret, disruption budgets and network policy |
| `jobs` | the backup CronJob and the restore Job |
"""
