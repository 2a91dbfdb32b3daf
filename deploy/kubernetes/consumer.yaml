apiVersion: apps/v1
kind: Deployment
metadata:
  name: consumer
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: bootstream
      app.kubernetes.io/component: consumer
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # numba reads its cache only from a folder that it can write to.
        - name: kernels
          image: bootstream
          command: [cp, -R, /var/cache/bootstream/., /kernels]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            limits: {cpu: 100m, memory: 64Mi}
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
      containers:
        - name: consumer
          image: bootstream
          args: [consume, --port, "8000"]
          envFrom:
            - configMapRef: {name: bootstream-environment}
            - secretRef: {name: bootstream}
          env:
            - {name: REDIS_URL, value: "redis://:$(REDIS_PASSWORD)@redis:6379/0"}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext: *confined
          volumeMounts:
            - {name: settings, mountPath: /etc/bootstream, readOnly: true}
            - {name: kernels, mountPath: /var/cache/bootstream}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: bootstream-settings}}
        - {name: kernels, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: consumer
spec:
  # Prometheus finds every consumer under this name, those waiting out an outage too.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: bootstream
    app.kubernetes.io/component: consumer
  ports:
    - {name: http, port: 8000, targetPort: http}
