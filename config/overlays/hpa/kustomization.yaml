# Gateways that scale with their CPU use.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../gateway
  - hpa.yaml
patches:
  - path: no-replicas.yaml
