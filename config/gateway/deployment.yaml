apiVersion: apps/v1
kind: Deployment
metadata:
  name: sluicegate-gateway
  labels:
    app.kubernetes.io/name: sluicegate-gateway
    app.kubernetes.io/instance: offers
    app.kubernetes.io/component: gateway
    app.kubernetes.io/part-of: sluicegate
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      app.kubernetes.io/name: sluicegate-gateway
      app.kubernetes.io/instance: offers
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sluicegate-gateway
        app.kubernetes.io/instance: offers
        app.kubernetes.io/component: gateway
        app.kubernetes.io/part-of: sluicegate
        # The operator finds a policy's gateways by this label, and asks them at the port named admin.
        sluicegate.dev/policy: offers
    spec:
      serviceAccountName: sluicegate-gateway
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
              app.kubernetes.io/name: sluicegate-gateway
      # After SIGTERM a gateway accepts for 5 s, while Services drop it, and then drains for up to 25 s.
      terminationGracePeriodSeconds: 35
      containers:
        - name: gateway
          image: sluicegate:0.1.1
          args:
            - gateway
            - --policy=$(POLICY)
            - --listen=0.0.0.0:8080
            - --admin-listen=0.0.0.0:9090
            - --mount-dir=/etc/sluicegate
          env:
            - name: POLICY
              # With the default apiVersion left out, a later server-side apply would conflict.
              valueFrom: {fieldRef: {apiVersion: v1, fieldPath: "metadata.labels['sluicegate.dev/policy']"}}
          ports:
            - {name: proxy, containerPort: 8080, protocol: TCP}
            - {name: admin, containerPort: 9090, protocol: TCP}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2, timeoutSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /etc/sluicegate/offers-keys, readOnly: true}
      # One volume for each Secret that the policy names. This one is the sample's.
      volumes:
        - {name: keys, secret: {secretName: offers-keys, optional: true}}
