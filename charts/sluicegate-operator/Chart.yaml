apiVersion: v2
name: sluicegate-operator
description: The sluicegate CRDs, and the operator that validates and publishes policies
type: application
version: 0.1.1
appVersion: 0.1.1
kubeVersion: ">=1.20.0-0"
keywords: [authorization, gateway, policy]
annotations:
  licenses: Apache-2.0
