apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "sluicegate-gateway.metadata" (list . "") | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- else }}
  {{- with include "sluicegate-gateway.autoscaledReplicas" . }}
  replicas: {{ . }}
  {{- end }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "sluicegate-gateway.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- /* The operator finds a policy's gateways by this label, and asks them at the port named admin. */}}
        {{- $policy := dict "sluicegate.dev/policy" .Values.policy }}
        {{- merge $policy (include "sluicegate-gateway.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "sluicegate-gateway.placement" . | nindent 6 }}
      # After SIGTERM a gateway accepts for 5 s, while Services drop it, and then drains for up to 25 s.
      terminationGracePeriodSeconds: 35
      containers:
        - name: gateway
          image: {{ include "sluicegate-gateway.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - gateway
            - --policy={{ .Values.policy }}
            - --namespace={{ .Release.Namespace }}
            - --listen={{ .Values.bindAddress }}:8080
            - --admin-listen={{ .Values.bindAddress }}:9090
            - --mount-dir=/etc/sluicegate
            - --decision-log={{ .Values.decisionLog }}
            {{- with .Values.workers }}
            - --workers={{ . }}
            {{- end }}
            {{- if .Values.authz.enabled }}
            - --authz-listen={{ .Values.bindAddress }}:9191
            {{- end }}
            {{- if .Values.tls.secretName }}
            - --tls-cert=/etc/sluicegate-tls/tls.crt
            - --tls-key=/etc/sluicegate-tls/tls.key
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: SLUICEGATE_LOG
              value: {{ quote .Values.logLevel }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: proxy, containerPort: 8080, protocol: TCP}
            - {name: admin, containerPort: 9090, protocol: TCP}
            {{- if .Values.authz.enabled }}
            - {name: authz, containerPort: 9191, protocol: TCP}
            {{- end }}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2, timeoutSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          {{- if or .Values.secrets .Values.configMaps .Values.tls.secretName }}
          volumeMounts:
            {{- range $index, $name := .Values.secrets }}
            - {name: secret-{{ $index }}, mountPath: /etc/sluicegate/{{ $name }}, readOnly: true}
            {{- end }}
            {{- range $index, $name := .Values.configMaps }}
            {{- if has $name $.Values.secrets }}
            {{- fail (printf "%s is in both secrets and configMaps, and only one can be mounted under that name" $name) }}
            {{- end }}
            - {name: config-{{ $index }}, mountPath: /etc/sluicegate/{{ $name }}, readOnly: true}
            {{- end }}
            {{- if .Values.tls.secretName }}
            - {name: tls, mountPath: /etc/sluicegate-tls, readOnly: true}
            {{- end }}
      volumes:
        {{- range $index, $name := .Values.secrets }}
        - {name: secret-{{ $index }}, secret: {secretName: {{ quote $name }}}}
        {{- end }}
        {{- range $index, $name := .Values.configMaps }}
        - {name: config-{{ $index }}, configMap: {name: {{ quote $name }}}}
        {{- end }}
        {{- with .Values.tls.secretName }}
        - {name: tls, secret: {secretName: {{ quote . }}}}
        {{- end }}
      {{- end }}
