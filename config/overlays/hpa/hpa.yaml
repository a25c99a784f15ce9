apiVersion: autoscaling/v1
kind: HorizontalPodAutoscaler
metadata: {name: sluicegate-gateway}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sluicegate-gateway}
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70
