"""The proxy's half of ZooKeeper: connections, watches and session leases.

- `frontend`, `state`, `limits`: the entry point, and what all connections share.
- `connection`, `pipeline`, `calls`: one client's socket, its calls' order, and each call's plan.
- `authentication`, `digest_md5`, `x509`: a client's identities.
- `watches`, `leases`: watches, and session expiry.
- `transactions`, `locks`, `scatter_gather`: writes and reads that span partitions.
- `multistep`, `loading`: sessions, sweeps and imports, which take several writes.
- `four_letter_words`, `store_stats`, `traffic_stats`, `slow_calls`: diagnostics.
"""
