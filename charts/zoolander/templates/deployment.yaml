apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "zoolander.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "zoolander.labels" . | nindent 4 }}
spec:
  # Stores serve, and fail over, without the operator. So one is enough.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "zoolander.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "zoolander.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations: {{- toYaml .Values.podAnnotations | nindent 8 }}
    spec:
      serviceAccountName: {{ include "zoolander.name" . }}
      enableServiceLinks: false
      imagePullSecrets: {{- toYaml .Values.imagePullSecrets | nindent 8 }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      affinity: {{- toYaml .Values.affinity | nindent 8 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: {{ include "zoolander.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [zoolander, operator]
          args:
            - {{ include "zoolander.argument" (print "--sidecar-image=" (include "zoolander.image" .)) }}
            - --pull-policy={{ .Values.image.pullPolicy }}
            - --own-namespace={{ .Release.Namespace }}
            - --health-port=8080
            - --metrics-port=8081
            - --log-format={{ .Values.logFormat | default "json" }}
            {{- range .Values.namespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- with .Values.prometheus.url }}
            - {{ include "zoolander.argument" (print "--prometheus-url=" .) }}
            {{- range $name, $value := $.Values.prometheus.labels }}
            - {{ include "zoolander.argument" (print "--prometheus-label=" $name "=" $value) }}
            {{- end }}
            {{- if $.Values.prometheus.tokenSecret }}
            - --prometheus-token-file=/prometheus/token
            {{- end }}
            {{- end }}
          env:
            # The models' matrices are small, and a thread for each of the node's cores slows them.
            - {name: OPENBLAS_NUM_THREADS, value: "1"}
          ports:
            - {name: health, containerPort: 8080}
            - {name: metrics, containerPort: 8081}
          startupProbe:
            tcpSocket: {port: health}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 4
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          terminationMessagePolicy: FallbackToLogsOnError
          {{- with .Values.prometheus.tokenSecret }}
          volumeMounts:
            - {name: prometheus, mountPath: /prometheus, readOnly: true}
      volumes:
        - name: prometheus
          secret: {secretName: {{ quote . }}}
          {{- end }}
