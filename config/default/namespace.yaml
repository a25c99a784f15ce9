apiVersion: v1
kind: Namespace
metadata:
  name: sluicegate-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
