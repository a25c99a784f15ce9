apiVersion: apps/v1
kind: Deployment
metadata:
  name: sluicegate-operator
  namespace: sluicegate-system
  labels:
    app.kubernetes.io/name: sluicegate-operator
    app.kubernetes.io/instance: sluicegate-operator
    app.kubernetes.io/component: operator
    app.kubernetes.io/part-of: sluicegate
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: sluicegate-operator
      app.kubernetes.io/instance: sluicegate-operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sluicegate-operator
        app.kubernetes.io/instance: sluicegate-operator
        app.kubernetes.io/component: operator
        app.kubernetes.io/part-of: sluicegate
    spec:
      serviceAccountName: sluicegate-operator
      # Service links are variables that start with a Service's name, and so could be read as SLUICEGATE_* settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: sluicegate-operator
              app.kubernetes.io/instance: sluicegate-operator
      containers:
        - name: operator
          image: sluicegate:0.1.1
          args:
            - operator
            - --admin-listen=0.0.0.0:9090
            - --lease-name=sluicegate-operator
            - --lease-namespace=sluicegate-system
            - --webhook-listen=0.0.0.0:9443
            - --webhook-config=sluicegate-operator
          env:
            - name: POD_NAME
              # With the default apiVersion left out, a later server-side apply would conflict.
              valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}
          ports:
            - {name: admin, containerPort: 9090, protocol: TCP}
            - {name: webhook, containerPort: 9443, protocol: TCP}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2, timeoutSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
