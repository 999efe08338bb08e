# TLS for clients and between the store's pods, with certificates from cert-manager.
# docs/reference/tls.md describes it.
# It is written for the namespace `default`, and an Issuer called `stores` that has its own CA.
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: orders
spec:
  objective: {percentile: 99.9, latency: 15ms}
  store: {kind: zookeeper}
  tls:
    clients: {secretName: orders-client-tls}
    peers: {secretName: orders-peer-tls}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: orders-client-tls
spec:
  secretName: orders-client-tls
  issuerRef: {name: stores}
  dnsNames:
    - orders-client
    - orders-client.default.svc
    - orders-client-a
    - orders-client-a.default.svc
    - orders-client-b
    - orders-client-b.default.svc
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: orders-peer-tls
spec:
  secretName: orders-peer-tls
  issuerRef: {name: stores}
  dnsNames: [orders-agents.default.svc]
  usages: [digital signature, key encipherment, server auth, client auth]
