"""The director, which turns measurements into the layout that a store should have.

It does no I/O, and takes the time as an argument. `pipeline.direct` runs these stages in order,
whatever the number of partitions:

| stage | modules | gives |
|---|---|---|
| measurements | `measurements`, `placement` | what was observed, and the current layout |
| demand | `demand` | each shard's load and size, to plan for |
| capacity | `evidence`, `capacity`, `correction` | a partition's miss rate at any load |
| evaluate | `evaluate` | a layout's misses and cost, and whether it is good enough |
| search | `search`, `shapes`, `packing`, `bounds` | the best layout within the resource's bounds |
| policy | `policy`, `growth_backoff`, `decision`, `explain` | whether to change now, and why |
| migration | `migration`, `copying` | what can safely be started now |

`proxies` sizes the proxies separately, and `plan` answers `zoolander plan`.

A *miss* is an access that fails or exceeds the objective's latency, which is also called the
*bound*. The *budget* is the share of accesses that may miss. A *window* is the objective's window.
"""
