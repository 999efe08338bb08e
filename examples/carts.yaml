# The smallest StoreSLO. By default it gets two to four duplicates.
#   zoolander run examples/carts.yaml --dir carts-data --port 2181
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: carts
spec:
  objective:
    percentile: 99.9
    latency: 15ms
  store:
    kind: zookeeper
