# Gateways that scale with their CPU use.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
bases:
  - ../../gateway
resources:
  - hpa.yaml
patchesStrategicMerge:
  - no-replicas.yaml
