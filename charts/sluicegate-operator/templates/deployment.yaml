{{- $name := include "sluicegate-operator.name" . }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "sluicegate-operator.metadata" (list . "") | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "sluicegate-operator.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "sluicegate-operator.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "sluicegate-operator.placement" . | nindent 6 }}
      containers:
        - name: operator
          image: {{ include "sluicegate-operator.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --admin-listen={{ .Values.bindAddress }}:9090
            - --lease-name={{ $name }}
            - --lease-namespace={{ .Release.Namespace }}
            {{- with .Values.watchNamespace }}
            - --namespace={{ . }}
            {{- end }}
            {{- if .Values.webhook.enabled }}
            - --webhook-listen={{ .Values.bindAddress }}:{{ .Values.webhook.port }}
            - --webhook-config={{ $name }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: POD_NAME
              # With the default apiVersion left out, a later server-side apply would conflict.
              valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}
            - name: SLUICEGATE_LOG
              value: {{ quote .Values.logLevel }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: admin, containerPort: 9090, protocol: TCP}
            {{- if .Values.webhook.enabled }}
            - {name: webhook, containerPort: {{ .Values.webhook.port }}, protocol: TCP}
            {{- end }}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2, timeoutSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
