# The autoscaler owns the count, so applying must not reset it.
apiVersion: apps/v1
kind: Deployment
metadata: {name: sluicegate-gateway}
spec:
  replicas: null
