{{- $name := include "sluicegate-operator.name" . }}
{{- $kinds := "[accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]" }}
{{- $role := .Values.watchNamespace | empty | ternary "ClusterRole" "Role" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "sluicegate-operator.metadata" (list . "") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}
metadata:
  name: {{ quote $name }}
  {{- with .Values.watchNamespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "sluicegate-operator.labels" . | nindent 4 }}
rules:
  - apiGroups: [sluicegate.dev]
    resources: {{ $kinds }}
    verbs: [get, list, watch]
  - apiGroups: [sluicegate.dev]
    resources: [accesscontrolpolicies/status, aclpolicies/status, datapolicies/status, endpointrules/status, rulebodies/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
{{ include "sluicegate-operator.binding" (list . $role "" .Values.watchNamespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "sluicegate-operator.metadata" (list . "-lease") | nindent 2 }}
rules:
  # RBAC cannot limit `create` to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ quote $name }}]
    verbs: [get, update]
---
{{ include "sluicegate-operator.binding" (list . "Role" "-lease" .Release.Namespace) }}
{{- if .Values.rbac.aggregate }}
{{- /* Not `edit`: who may call an API is for a namespace's administrators to decide, as its RBAC is. */}}
{{- range $builtIn, $verbs := dict "view" "[get, list, watch]" "admin" "[create, update, patch, delete, deletecollection]" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-{{ $builtIn }}
  labels:
    {{- include "sluicegate-operator.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $builtIn }}: "true"
rules:
  - apiGroups: [sluicegate.dev]
    resources: {{ $kinds }}
    verbs: {{ $verbs }}
{{- end }}
{{- end }}
