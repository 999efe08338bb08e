"""`zoolander observe`: whether Zoolander would help a store that somebody already runs.

| stage | modules | gives |
|---|---|---|
| listening | `watch`, `relay`, `probe`, `zookeeper`, `cassandra` | send and reply times |
| recording | `recording`, `intervals` | those times as arrays, and nothing of what was sent |
| diagnosis | `pauses`, `diagnosis`, `coincidence` | why each late access was late |
| verdict | `forecast`, `verdict` | what duplicates would miss, and whether that is worth having |
| output | `live`, `report`, `page` | a running count, text, JSON, a samples file and an HTML page |
"""
