apiVersion: v1
kind: ServiceAccount
metadata:
  name: sluicegate-operator
  namespace: sluicegate-system
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sluicegate-operator
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
rules:
  - apiGroups: [sluicegate.dev]
    resources: [accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]
    verbs: [get, list, watch]
  - apiGroups: [sluicegate.dev]
    resources: [accesscontrolpolicies/status, aclpolicies/status, datapolicies/status, endpointrules/status, rulebodies/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: sluicegate-operator
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: sluicegate-operator}
subjects:
  - {kind: ServiceAccount, name: sluicegate-operator, namespace: sluicegate-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sluicegate-operator-webhook
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [sluicegate-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: sluicegate-operator-webhook
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: sluicegate-operator-webhook}
subjects:
  - {kind: ServiceAccount, name: sluicegate-operator, namespace: sluicegate-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: sluicegate-operator-lease
  namespace: sluicegate-system
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
rules:
  # RBAC cannot limit `create` to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [sluicegate-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: sluicegate-operator-lease
  namespace: sluicegate-system
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: sluicegate-operator-lease}
subjects:
  - {kind: ServiceAccount, name: sluicegate-operator, namespace: sluicegate-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sluicegate-operator-view
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [sluicegate.dev]
    resources: [accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sluicegate-operator-admin
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [sluicegate.dev]
    resources: [accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]
    verbs: [create, update, patch, delete, deletecollection]
