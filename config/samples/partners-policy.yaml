# A viewer sees the partners that they manage, without the discount and with the address masked. An admin sees all.
apiVersion: sluicegate.dev/v1alpha1
kind: DataPolicy
metadata: {name: partner}
spec:
  grants:
    - name: own-partners
      roles: [offer-viewer]
      actions: [read]
      where: row.manager == principal
      hide: [discount]
      mask: {email: email}
    - {name: everything, roles: [offer-admin], actions: [read]}
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {name: list-partners}
spec:
  policyRef: {name: offers}
  endpoint: /partners@get
  data: {policy: partner, rowsAt: ""}
