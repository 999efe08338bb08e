# An application with a proxy in its own pod, added by hand. docs/reference/kubernetes.md describes it, and
# the label that adds the proxy automatically.
# Fill in the two images, then run: kubectl apply --filename examples/app-proxy.yaml
apiVersion: zoolander.dev/v1alpha1
kind: StoreSLO
metadata:
  name: baskets
spec:
  objective: {percentile: 99.9, latency: 15ms}
  store: {kind: zookeeper}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels:
        app: shop
        zoolander.dev/proxy-for: baskets # lets it reach the store, and the operator find it
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: proxy
          restartPolicy: Always # so it starts before the application, and stops after it
          image: zoolander:0.1.0 # the same image as the operator's
          command: [zoolander-sidecar, app-proxy]
          args:
            - --kind=zookeeper
            - --layout-file=/layout/layout.json
            - --secret-file=/secret
            - --host=$(POD_IP) # for the operator and the probes; clients use 127.0.0.1
            # With spec.tls.peers, mount that Secret at /peer-tls too, and add:
            # - --peer-tls=/peer-tls
            # - --peer-name=baskets-agents.NAMESPACE.svc
            # With spec.sasl, mount that Secret at /sasl, and add:
            # - --users=/sasl
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          ports:
            - {name: metrics, containerPort: 7402}
          startupProbe:
            httpGet: {path: /readyz, port: 7402}
            periodSeconds: 1
            failureThreshold: 600
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: layout, mountPath: /layout, readOnly: true}
            - {name: secret, mountPath: /secret, readOnly: true}
      containers:
        - name: shop
          image: your-application
          env:
            - {name: ZOOKEEPER_HOSTS, value: "127.0.0.1:2181"}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: layout
          configMap: {name: baskets-layout}
        - name: secret
          secret: {secretName: baskets-sidecars, defaultMode: 0440}
