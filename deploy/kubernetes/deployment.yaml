apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamer
  labels:
    app.kubernetes.io/name: streamer
spec:
  replicas: 2 # An owner and a standby. The state is in Kafka, so pods need no disk and no stable name.
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: streamer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamer
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # They would set STREAMER_* variables, which the worker reads as settings.
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamer
      containers:
        - name: worker
          image: streamer:local
          args: [run]
          envFrom:
            - configMapRef: {name: streamer-settings}
          env:
            - name: STREAMER_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: streamer-kafka, key: username, optional: true}
            - name: STREAMER_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: streamer-kafka, key: password, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: # No CPU limit: throttling would show as latency.
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /etc/streamer, readOnly: true}
      volumes:
        - name: files
          configMap: {name: streamer-files}
