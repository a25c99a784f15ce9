apiVersion: sluicegate.dev/v1alpha1
kind: AccessControlPolicy
metadata: {name: offers}
spec:
  upstreams:
    - {name: api, url: "http://offers-api:8080"}
  authentication:
    apiKeys:
      credentials:
        - {consumer: vera, secretRef: {name: offers-keys, key: viewer}, roles: [offer-viewer]}
        - {consumer: ada, secretRef: {name: offers-keys, key: admin}, roles: [offer-admin]}
        - {consumer: bo, secretRef: {name: offers-keys, key: banned}, roles: [offer-viewer, banned]}
  acls: [no-banned]
  tests:
    - name: a caller with another role is refused
      request: {method: GET, path: /offers, claims: {sub: cleo, role: clerk}}
      expect: {allowed: false, status: 403}
    - name: an admin sees the margin
      request: {method: GET, path: /offers, claims: {sub: ada, role: offer-admin}}
      response: {status: 200, body: [{offerId: 2, priority: 80, margin: 0.04}]}
      expect: {allowed: true, body: [{offerId: 2, priority: 80, margin: 0.04}]}
---
apiVersion: sluicegate.dev/v1alpha1
kind: AclPolicy
metadata: {name: no-banned}
spec:
  deny: [banned]
---
apiVersion: sluicegate.dev/v1alpha1
kind: RuleBody
metadata: {name: allow-offer-read}
spec:
  ruleType: req-acc
  expression: size(identity.roles) > 0
  actions:
    - actionClassName: RoleBasedAccessControlAction
---
apiVersion: sluicegate.dev/v1alpha1
kind: RuleBody
metadata: {name: filter-offers}
spec:
  ruleType: res-fil
  expression: statusCode == 200
  actions:
    - actionClassName: ResponseRowFilterAction
    - actionClassName: ResponseColumnFilterAction
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {name: list-offers}
spec:
  policyRef: {name: offers}
  endpoint: /offers@get
  reqAcc: [allow-offer-read]
  resFil: [filter-offers]
  permission:
    roles: [offer-viewer, offer-admin]
    row:
      role:
        offer-viewer:
          - {colName: priority, operator: "<", colValue: 50}
          - {colName: active, operator: "=", colValue: true}
        offer-admin: "*"
    col:
      role:
        offer-viewer: offerId,title,priority
        offer-admin: "*"
