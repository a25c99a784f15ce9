{{- if .Values.webhook.enabled }}
{{- $name := include "sluicegate-operator.name" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "sluicegate-operator.metadata" (list . "") | nindent 2 }}
spec:
  selector:
    {{- include "sluicegate-operator.selector" . | nindent 4 }}
  ports:
    - {name: webhook, port: 443, targetPort: webhook, protocol: TCP}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: {{ quote $name }}
  labels:
    {{- include "sluicegate-operator.labels" . | nindent 4 }}
webhooks:
  - name: validate.sluicegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # The operator validates again, so a spec that slips past an absent webhook is never published.
    failurePolicy: Ignore
    timeoutSeconds: 5
    # No caBundle: each replica adds its own certificate.
    clientConfig:
      service: {name: {{ quote $name }}, namespace: {{ quote .Release.Namespace }}, path: /validate, port: 443}
    {{- /* Namespaces have had this label since 1.21. */}}
    {{- if and .Values.watchNamespace (semverCompare ">=1.21.0-0" .Capabilities.KubeVersion.Version) }}
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: {{ quote .Values.watchNamespace }}}
    {{- end }}
    rules:
      - apiGroups: [sluicegate.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: [accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]
        scope: Namespaced
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-webhook
  labels:
    {{- include "sluicegate-operator.labels" . | nindent 4 }}
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [{{ quote $name }}]
    verbs: [get, update]
---
{{ include "sluicegate-operator.binding" (list . "ClusterRole" "-webhook" "") }}
{{- end }}
