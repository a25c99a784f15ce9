{{- if .Values.serviceMonitor.enabled }}
apiVersion: v1
kind: Service
metadata:
  {{- include "sluicegate-operator.metadata" (list . "-metrics") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "sluicegate-operator.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin, protocol: TCP}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "sluicegate-operator.metadata" (list . "" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "sluicegate-operator.selector" . | nindent 6 }}
  endpoints:
    - port: admin
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      # Otherwise Prometheus renames any of our labels that it also sets, such as `endpoint`.
      honorLabels: true
{{- end }}
