apiVersion: v1
kind: ServiceAccount
metadata: {name: sluicegate-gateway}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: sluicegate-gateway}
rules:
  # The gateway lists and watches with a field selector on this name, which RBAC honours.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [sluicegate-offers]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: sluicegate-gateway}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: sluicegate-gateway}
subjects:
  - {kind: ServiceAccount, name: sluicegate-gateway}
