# The whole operator, in sluicegate-system. `bases` is the one spelling that kubectl 1.20 and current ones share.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
bases:
  - ../crd
  - ../rbac
  - ../operator
resources:
  - namespace.yaml
