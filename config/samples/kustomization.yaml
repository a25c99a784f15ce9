# An API of offers and partners, and a policy that shows each caller a different part of it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - offers-api.yaml
  - offers-keys.yaml
  - offers-policy.yaml
  - partners-policy.yaml
