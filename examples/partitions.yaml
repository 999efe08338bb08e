# A store that splits when its load rises, and merges when it falls. See docs/reference/partitions.md.
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: baskets
spec:
  objective: {percentile: 99.9, latency: 15ms}
  store: {kind: zookeeper}
  sharding: {shards: 64, pathDepth: 2} # the shard key of /baskets/42/items is /baskets/42
  partitions: {min: 1, max: 4}
  maxNodes: 10
