{{- $name := include "sluicegate-gateway.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "") | nindent 2 }}
rules:
  # The gateway lists and watches with a field selector on this name, which RBAC honours.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [sluicegate-{{ .Values.policy }}]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}}
