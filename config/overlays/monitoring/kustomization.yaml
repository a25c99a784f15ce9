# Gateways with a ServiceMonitor and a Grafana dashboard. Needs the Prometheus Operator's CRDs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../gateway
  - servicemonitor.yaml
configMapGenerator:
  - name: sluicegate-gateway-dashboard
    files: [sluicegate-gateway.json]
generatorOptions:
  disableNameSuffixHash: true
  labels: {grafana_dashboard: "1"}
