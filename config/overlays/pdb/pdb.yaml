apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: sluicegate-gateway}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: sluicegate-gateway
      app.kubernetes.io/instance: offers
