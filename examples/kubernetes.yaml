# The fields that matter on Kubernetes. docs/reference/kubernetes.md describes them.
#   kubectl apply --filename examples/kubernetes.yaml
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: sessions
spec:
  objective: {percentile: 99.9, latency: 15ms}
  store:
    kind: zookeeper
    image: zookeeper:3.9.6
    resources: # the heap is half of the memory limit
      requests: {cpu: 1, memory: 2Gi}
      limits: {memory: 2Gi}
    storage:
      size: 20Gi
      # className: fast-ssd
      whenDeleted: retain
    affinity: # require a separate node for each duplicate; by default that is only preferred
      podAntiAffinity:
        requiredDuringSchedulingIgnoredDuringExecution:
          - topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels:
                zoolander.dev/store: sessions
                app.kubernetes.io/component: duplicate
    jvmOptions: [-XX:+UseTransparentHugePages]
  agent:
    resources:
      requests: {cpu: 500m, memory: 256Mi}
  proxy:
    resources:
      requests: {cpu: 500m, memory: 256Mi}
    injectInto: [shop] # a service account; label its pods zoolander.dev/inject: sessions
  service: {type: ClusterIP}
  disruptionBudget: {maxUnavailable: 1}
  # backup: {schedule: "0 3 * * *", keep: 7, url: s3://backups/sessions, secretName: s3}
  # restore: {url: s3://backups/sessions, secretName: s3}
  pods:
    labels: {team: shop}
    annotations: {example.com/owner: shop}
    nodeSelector: {kubernetes.io/os: linux}
    # priorityClassName: stores
    # securityContext: {fixedIds: false} # on OpenShift
    tolerations:
      - {key: dedicated, value: stores, effect: NoSchedule}
    # imagePullSecrets: [{name: registry}]
---
# Where network policies are enforced, only pods of the store's own namespace can connect. This
# lets in those of the namespace `web` too.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sessions-from-web
spec:
  podSelector:
    matchLabels:
      zoolander.dev/store: sessions
      app.kubernetes.io/component: proxy
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: web}
      ports:
        - port: 2181
