apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: sluicegate-gateway}
spec:
  maxUnavailable: 1
  # Otherwise pods that are not ready would block the draining of their node for ever.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: sluicegate-gateway
      app.kubernetes.io/instance: offers
