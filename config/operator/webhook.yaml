apiVersion: v1
kind: Service
metadata:
  name: sluicegate-operator
  namespace: sluicegate-system
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/instance: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
spec:
  selector:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/instance: sluicegate-operator
  ports:
    - {name: webhook, port: 443, targetPort: webhook, protocol: TCP}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: sluicegate-operator
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/instance: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
webhooks:
  - name: validate.sluicegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # The operator validates again, so a spec that slips past an absent webhook is never published.
    failurePolicy: Ignore
    timeoutSeconds: 5
    # No caBundle: each replica adds its own certificate.
    clientConfig:
      service: {name: sluicegate-operator, namespace: sluicegate-system, path: /validate, port: 443}
    rules:
      - apiGroups: [sluicegate.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: [accesscontrolpolicies, aclpolicies, datapolicies, endpointrules, rulebodies]
        scope: Namespaced
