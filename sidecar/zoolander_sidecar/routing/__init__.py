"""Routes each request from its shard to the partition that holds it now, for every kind of store.

`router` finds the partition, and retries across moves. `route` reads and writes in one partition.
`arrivals`, `traffic` and `slow_log` measure the requests.
"""
