apiVersion: v1
kind: Service
metadata:
  name: sluicegate-gateway
  labels:
    app.kubernetes.io/name: sluicegate-gateway
    app.kubernetes.io/instance: offers
    app.kubernetes.io/component: gateway
    app.kubernetes.io/part-of: sluicegate
spec:
  selector:
    app.kubernetes.io/name: sluicegate-gateway
    app.kubernetes.io/instance: offers
  ports:
    - {name: http, port: 80, targetPort: proxy, protocol: TCP}
