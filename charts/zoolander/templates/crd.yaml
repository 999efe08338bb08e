{{- /* A template, because `helm upgrade` leaves a chart's crds/ directory alone. */ -}}
{{- if .Values.crds.install }}
{{ .Files.Get "files/storeslos.yaml" }}
{{- end }}
