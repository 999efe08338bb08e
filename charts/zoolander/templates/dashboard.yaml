{{- if (.Values.grafanaDashboard).enabled }}
{{- $dashboard := .Values.grafanaDashboard }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-dashboard
  namespace: {{ $dashboard.namespace | default .Release.Namespace | quote }}
  labels: {{- merge (dict) ($dashboard.labels | default (dict "grafana_dashboard" "1")) (include "zoolander.labels" . | fromYaml) | toYaml | nindent 4 }}
  annotations: {{- $dashboard.annotations | default dict | toYaml | nindent 4 }}
data:
  zoolander.json: | {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
