# The API behind the gateway. It knows nothing of callers, and answers each with every row and field.
apiVersion: v1
kind: ConfigMap
metadata: {name: offers-api}
data:
  offers: |
    [
      {"offerId": 1, "title": "Spring sale", "priority": 10, "active": true, "margin": 0.12},
      {"offerId": 2, "title": "Partner rate", "priority": 80, "active": true, "margin": 0.04},
      {"offerId": 3, "title": "Winter sale", "priority": 20, "active": false, "margin": 0.15}
    ]
  partners: |
    [
      {"id": 1, "name": "Acme", "manager": "vera", "email": "sales@acme.example", "discount": 0.1},
      {"id": 2, "name": "Globex", "manager": "ada", "email": "deals@globex.example", "discount": 0.25}
    ]
  nginx.conf: |
    daemon off;
    pid /tmp/nginx.pid;
    error_log stderr;
    events {}
    http {
      access_log off;
      client_body_temp_path /tmp/body;
      proxy_temp_path /tmp/proxy;
      fastcgi_temp_path /tmp/fastcgi;
      uwsgi_temp_path /tmp/uwsgi;
      scgi_temp_path /tmp/scgi;
      server {
        listen 8080;
        default_type application/json;
        location = /offers { root /etc/offers; }
        location = /partners { root /etc/offers; }
      }
    }
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: offers-api}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: offers-api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: offers-api}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: nginx
          image: nginxinc/nginx-unprivileged:1.28-alpine
          command: [nginx, -e, stderr, -c, /etc/offers/nginx.conf]
          ports:
            - {name: http, containerPort: 8080, protocol: TCP}
          readinessProbe: {httpGet: {path: /offers, port: http}, periodSeconds: 2, timeoutSeconds: 2}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: offers, mountPath: /etc/offers, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: offers, configMap: {name: offers-api}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: offers-api}
spec:
  selector: {app.kubernetes.io/name: offers-api}
  ports:
    - {name: http, port: 8080, targetPort: http, protocol: TCP}
