apiVersion: apps/v1
kind: Deployment
metadata:
  name: volstream-dashboard
  labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: dashboard}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: dashboard}
  template:
    metadata:
      labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: dashboard}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dashboard
          image: volstream:0.2.0
          args: [dashboard, --host, 0.0.0.0, --port, "8050"]
          ports:
            - {name: http, containerPort: 8050}
          envFrom:
            - secretRef: {name: volstream}
          env:
            - {name: VOLSTREAM_CONFIG, value: /etc/volstream/volstream.toml}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/volstream, readOnly: true}
            - {name: scratch, mountPath: /tmp}
            - {name: compiled, mountPath: /home/volstream}
      volumes:
        - name: settings
          configMap: {name: volstream-settings}
        - name: scratch
          emptyDir: {}
        - name: compiled
          emptyDir: {}
---
# The page has no login: put your own in front before you expose it.
apiVersion: v1
kind: Service
metadata:
  name: volstream-dashboard
spec:
  selector: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: dashboard}
  ports:
    - {name: http, port: 8050, targetPort: http}
