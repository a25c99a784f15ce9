apiVersion: v1
kind: Service
metadata:
  name: sluicegate-gateway-metrics
  labels:
    app.kubernetes.io/name: sluicegate-gateway
    app.kubernetes.io/instance: offers
    app.kubernetes.io/component: gateway
    app.kubernetes.io/part-of: sluicegate
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: sluicegate-gateway
    app.kubernetes.io/instance: offers
  ports:
    - {name: admin, port: 9090, targetPort: admin, protocol: TCP}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {name: sluicegate-gateway}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: sluicegate-gateway
      app.kubernetes.io/instance: offers
  endpoints:
    - port: admin
      path: /metrics
      interval: 30s
      # Otherwise Prometheus renames any of our labels that it also sets, such as `endpoint`.
      honorLabels: true
