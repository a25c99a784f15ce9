{{- /* Templates, because Helm never upgrades what is in crds/. `make generate` writes the files. */}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "generated/*.yaml" }}
{{- /* Deleting a CRD deletes every policy, so neither Helm nor Argo CD may. */}}
{{- $keep := dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false" }}
{{- $metadata := dict "labels" (include "sluicegate-operator.labels" $ | fromYaml) "annotations" $keep }}
---
{{ merge ($.Files.Get $path | fromYaml) (dict "metadata" $metadata) | toYaml }}
{{- end }}
{{- end }}
