{{- /* Only the proxy's port is here, so a LoadBalancer exposes nothing else. */}}
apiVersion: v1
kind: Service
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "sluicegate-gateway.selector" . | nindent 4 }}
  ports:
    - name: {{ .Values.tls.secretName | empty | ternary "http" "https" }}
      port: {{ .Values.service.port }}
      targetPort: proxy
      protocol: TCP
{{- if .Values.authz.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "-authz") | nindent 2 }}
spec:
  selector:
    {{- include "sluicegate-gateway.selector" . | nindent 4 }}
  ports:
    - {name: authz, port: 9191, targetPort: authz, protocol: TCP}
{{- end }}
