# Every field except `calibration` and those in kubernetes.yaml, sasl.yaml and tls.yaml.
# docs/reference/resource.md describes them.
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: checkout
spec:
  objective:
    percentile: 99
    latency: 50ms
    window: 5m
    fanOut: 10 # a page makes ten accesses, and 99% of pages must be in time
  store:
    kind: zookeeper
    nodesPerDuplicate: 1
    config:
      snapCount: 50000
      maxSessionTimeout: 90000
  duplicates: {min: 3, max: 5}
  sharding: {shards: 64, pathDepth: 2} # /checkout/42 and all below it stay together
  partitions: {min: 1, max: 4, standby: 1, copyRate: 8Mi}
  maxNodes: 15
  cost: {nodeHour: 0.085, perThousandMisses: 0.068}
  consistency: strong
  writeAck: majority
  reads: auto
  proxy: {replicas: 2, maxReplicas: 4, cache: 64Mi}
  mode: recommend # report the size that would meet the objective, and leave the choice to a person
