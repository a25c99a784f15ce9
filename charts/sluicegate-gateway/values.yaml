# Required: the AccessControlPolicy to enforce, in the release's namespace.
policy: ""

replicas: 2
# Worker threads. 0: the CPU limit or, with none, the node's cores.
workers: 0
# Which decisions go to stdout: all, denied or "off".
decisionLog: denied

# Secrets and ConfigMaps that the policy names. The kubelet mounts each at /etc/sluicegate/<name>.
secrets: []
configMaps: []

tls:
  # A kubernetes.io/tls Secret to serve HTTPS with. A renewed certificate needs no restart.
  secretName: ""

service:
  type: ClusterIP
  port: 80
  annotations: {}

# External authorization for Envoy, nginx or Caddy, on a ClusterIP Service of its own: <name>-authz, port 9191.
authz:
  enabled: false

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

image:
  # No image is published: build the Dockerfile, and name your own registry here.
  repository: sluicegate
  # Default: the chart's appVersion. A digest wins over the tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The address that each listener binds. On an IPv6 cluster: "[::]".
bindAddress: 0.0.0.0
# A level or a filter for diagnostics, such as debug or info,kube=debug.
logLevel: info
extraArgs: []
extraEnv: []

# Bodies that are being filtered may take 256 MiB together, so leave room above that.
resources:
  requests: {cpu: 100m, memory: 64Mi}
  limits: {memory: 768Mi}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Needs the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# These meet the restricted Pod Security level. The image sets the user, so a platform may assign another.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

fullnameOverride: ""
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Default: replicas prefer different nodes.
topologySpreadConstraints: []
