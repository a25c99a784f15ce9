# Gateways with a PodDisruptionBudget. Needs Kubernetes 1.21.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
bases:
  - ../../gateway
resources:
  - pdb.yaml
