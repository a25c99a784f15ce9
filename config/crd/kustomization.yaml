# The CRDs. `make generate` writes the files.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - accesscontrolpolicies.yaml
  - aclpolicies.yaml
  - datapolicies.yaml
  - endpointrules.yaml
  - rulebodies.yaml
