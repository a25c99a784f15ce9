# Gateways for the policy `offers`. docs/install.md has an overlay that serves another.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - rbac.yaml
  - service.yaml
