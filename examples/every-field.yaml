# Every field but those in kubernetes.yaml. docs/resource.md has the defaults and the limits.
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
    config:
      snapCount: 50000
  duplicates: {min: 3, max: 5}
  partitions: {min: 1, max: 1}
  maxNodes: 5
  consistency: strong
  writeAck: majority
  reads: race
  mode: recommend # report the size that would meet the objective, and leave the choice to a person
