# A ZooKeeper that serves only its SASL users. docs/reference/resource.md describes it.
# Write one NAME:PASSWORD line for each user into ledger-users/users, beside this file. Then
#   zoolander run examples/sasl.yaml
# or, on Kubernetes,
#   kubectl create secret generic ledger-users --from-file examples/ledger-users/users
#   kubectl apply --filename examples/sasl.yaml
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: ledger
spec:
  objective: {percentile: 99.9, latency: 15ms}
  sasl: {secretName: ledger-users}
  store:
    kind: zookeeper
    config:
      sessionRequireClientSASLAuth: "true"
      superUser: admin # passes every ACL, and so can repair a locked znode
