apiVersion: apps/v1
kind: Deployment
metadata:
  name: volstream-trainer
  labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: trainer}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: trainer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: trainer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: trainer
          image: volstream-trainer:0.2.0
          args: [trainer, --host, 0.0.0.0, --port, "9102"]
          ports:
            - {name: metrics, containerPort: 9102}
          envFrom:
            - secretRef: {name: volstream}
          env:
            - {name: VOLSTREAM_CONFIG, value: /etc/volstream/volstream.toml}
          startupProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 3Gi}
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
