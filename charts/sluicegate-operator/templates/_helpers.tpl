{{/* Short enough to take a suffix and still be a DNS label. */}}
{{- define "sluicegate-operator.name" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 53 | trimSuffix "-" -}}
{{- end }}

{{- define "sluicegate-operator.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sluicegate-operator.labels" -}}
{{ include "sluicegate-operator.selector" . }}
app.kubernetes.io/component: {{ trimPrefix "sluicegate-" .Chart.Name }}
app.kubernetes.io/part-of: sluicegate
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 }}
{{- end }}

{{/* The metadata of a namespaced object: (list $ suffix), or (list $ suffix moreLabels). Ours win over those. */}}
{{- define "sluicegate-operator.metadata" -}}
{{- $ := first . -}}
name: {{ print (include "sluicegate-operator.name" $) (index . 1) | quote }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- merge (include "sluicegate-operator.labels" $ | fromYaml) (index (append . dict) 2) | toYaml | nindent 2 }}
{{- end }}

{{- define "sluicegate-operator.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{/* The parts of a pod's spec that say where and as whom it runs. */}}
{{- define "sluicegate-operator.placement" -}}
serviceAccountName: {{ include "sluicegate-operator.name" . | quote }}
# Service links are variables that start with a Service's name, and so could be read as SLUICEGATE_* settings.
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $key := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- if get $.Values $key }}
{{ pick $.Values $key | toYaml }}
{{- end }}
{{- end }}
topologySpreadConstraints:
  {{- with .Values.topologySpreadConstraints }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "sluicegate-operator.selector" . | nindent 8 }}
  {{- end }}
{{- end }}

{{/* Gives the operator one of its roles: (list $ kind suffix namespace). */}}
{{- define "sluicegate-operator.binding" -}}
{{- $ := first . -}}
{{- $name := include "sluicegate-operator.name" $ -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ index . 1 }}Binding
metadata:
  name: {{ print $name (index . 2) | quote }}
  {{- with index . 3 }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "sluicegate-operator.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ index . 1 }}, name: {{ print $name (index . 2) | quote }}}
subjects:
  - {kind: ServiceAccount, name: {{ quote $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
