apiVersion: v2
name: sluicegate-gateway
description: The gateways that enforce one sluicegate AccessControlPolicy
type: application
version: 0.1.1
appVersion: 0.1.1
kubeVersion: ">=1.20.0-0"
keywords: [authorization, gateway, policy]
annotations:
  licenses: Apache-2.0
