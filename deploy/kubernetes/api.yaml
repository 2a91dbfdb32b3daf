apiVersion: apps/v1
kind: Deployment
metadata:
  name: api
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: bootstream
      app.kubernetes.io/component: api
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
        - name: api
          image: bootstream
          args: [serve]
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
            requests: {cpu: 250m, memory: 512Mi}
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
  name: api
spec:
  selector:
    app.kubernetes.io/name: bootstream
    app.kubernetes.io/component: api
  ports:
    - {name: http, port: 8000, targetPort: http}
