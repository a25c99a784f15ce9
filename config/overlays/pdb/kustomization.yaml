# Gateways with a PodDisruptionBudget. Needs Kubernetes 1.27.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../gateway
  - pdb.yaml
