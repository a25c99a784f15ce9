# For custom_engine.rs. To need no token issuer, it believes the x-auth-claims header of a caller on this machine.
apiVersion: sluicegate.dev/v1alpha1
kind: AccessControlPolicy
metadata: {name: reports}
spec:
  upstreams: [{name: api, url: "http://127.0.0.1:8000"}]
  trustedProxies: [127.0.0.1/32]
  authentication: {trustedHeaders: true}
---
apiVersion: sluicegate.dev/v1alpha1
kind: RuleBody
metadata: {name: silver-and-up}
spec:
  conditionLanguage: tier
  expression: silver
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {name: reports}
spec:
  policyRef: {name: reports}
  endpoint: /reports@get
  reqAcc: [silver-and-up]
