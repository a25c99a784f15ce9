{{/* Short enough to take a suffix and still be a DNS label. */}}
{{- define "sluicegate-gateway.name" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 53 | trimSuffix "-" -}}
{{- end }}

{{- define "sluicegate-gateway.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sluicegate-gateway.labels" -}}
{{ include "sluicegate-gateway.selector" . }}
app.kubernetes.io/component: {{ trimPrefix "sluicegate-" .Chart.Name }}
app.kubernetes.io/part-of: sluicegate
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 }}
{{- end }}

{{/* The metadata of a namespaced object: (list $ suffix), or (list $ suffix moreLabels). Ours win over those. */}}
{{- define "sluicegate-gateway.metadata" -}}
{{- $ := first . -}}
name: {{ print (include "sluicegate-gateway.name" $) (index . 1) | quote }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- merge (include "sluicegate-gateway.labels" $ | fromYaml) (index (append . dict) 2) | toYaml | nindent 2 }}
{{- end }}

{{- define "sluicegate-gateway.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{/* The parts of a pod's spec that say where and as whom it runs. */}}
{{- define "sluicegate-gateway.placement" -}}
serviceAccountName: {{ include "sluicegate-gateway.name" . | quote }}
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
        {{- include "sluicegate-gateway.selector" . | nindent 8 }}
  {{- end }}
{{- end }}

{{/*
The count to state beside an autoscaler, or nothing if there is no Deployment to look at. An upgrade that dropped the
field would reset it to 1. So the count that runs is repeated, and raised to the minimum if no autoscaler owns it yet.
*/}}
{{- define "sluicegate-gateway.autoscaledReplicas" -}}
{{- $name := include "sluicegate-gateway.name" . -}}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace $name -}}
{{- $isScaled := lookup "autoscaling/v1" "HorizontalPodAutoscaler" $.Release.Namespace $name -}}
{{- max .spec.replicas (empty $isScaled | ternary $.Values.autoscaling.minReplicas 0) -}}
{{- end -}}
{{- end }}
