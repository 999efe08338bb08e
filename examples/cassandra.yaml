# Cassandra, with passwords. Log in as cassandra / cassandra and change that password.
# See docs/reference/cassandra.md.
#   zoolander run examples/cassandra.yaml --dir events-data --port 9042
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: events
spec:
  objective: {percentile: 99.9, latency: 50ms}
  store:
    kind: cassandra
    config:
      authenticator: PasswordAuthenticator
      authorizer: CassandraAuthorizer
  sharding: {shards: 64}
  partitions: {min: 1, max: 2}
