apiVersion: apps/v1
kind: Deployment
metadata:
  name: volstream-worker
  labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: worker}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: volstream:0.2.0
          args: [worker, --host, 0.0.0.0, --port, "6066"]
          ports:
            - {name: metrics, containerPort: 6066}
          envFrom:
            - secretRef: {name: volstream}
          env:
            - {name: VOLSTREAM_CONFIG, value: /etc/volstream/volstream.toml}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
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
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: volstream-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: volstream, app.kubernetes.io/component: worker}
