"""The Kubernetes platform for the control loop: the CRD, the manifests and the operator.

| modules | hold |
|---|---|
| `operator`, `leadership`, `worker_pool`, `worker` | the process, and a loop for each StoreSLO |
| `platform`, `manifests` | the `Platform`, and the objects that it creates |
| `api`, `kinds`, `identity`, `installation` | the API client, names, and the operator's settings |
| `children`, `layout_record`, `claims`, `retention` | upkeep of a store's objects and volumes |
| `inventory`, `pod_state`, `creation_failures` | the observed state of its pods |
| `machines`, `pod_placement`, `addresses` | nodes, where pods run, and the two client addresses |
| `backups`, `certificates`, `users` | backup and restore Jobs, and the TLS and SASL Secrets |
| `status`, `diagnostics`, `events` | the status and the Events |
| `admission`, `webhook_certificate` | the webhook that injects proxies |
| `crd`, `crd_rules` | the CustomResourceDefinition |
| `lookup` | access to a store for the command line |
"""
