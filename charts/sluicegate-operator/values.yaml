# Replicas share a Lease. One writes; all answer the webhook.
replicas: 2

# Serve this namespace only, with a Role in it rather than a ClusterRole. Default: all namespaces.
watchNamespace: ""

crds:
  # They are upgraded with the release, and kept when it is uninstalled.
  install: true

webhook:
  # Refuses an invalid spec at `kubectl apply`. Without it, the same message shows in the resource's status.
  enabled: true
  # The port in the pod. A private GKE cluster lets its control plane reach only 443 and 10250.
  port: 9443

rbac:
  # Lets the built-in `view` role read our resources, and `admin` change them.
  aggregate: true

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

resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 512Mi}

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
