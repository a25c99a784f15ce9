{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "-dashboard" .Values.dashboard.labels) | nindent 2 }}
data:
  # Every release writes the same file, so Grafana shows one dashboard, which has a picker for the gateway.
  sluicegate-gateway.json: |
    {{- .Files.Get "dashboards/sluicegate-gateway.json" | trim | nindent 4 }}
{{- end }}
