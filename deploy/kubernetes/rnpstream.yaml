apiVersion: v1
kind: ConfigMap
metadata:
  name: rnpstream
data:
  rnpstream.toml: |
    output = ["kafka://kafka:9092/patterns"]
    state = "/var/lib/rnpstream/state"
    window = "7d"
    top = 1000
    max-length = 4
    min-users = 5

    # For a broker that wants a password, add kafka-password to the Secret, and:
    # [kafka]
    # "security.protocol" = "SASL_SSL"
    # "sasl.mechanism" = "SCRAM-SHA-512"
    # "sasl.username" = "rnpstream"
    # "sasl.password" = "file:/run/secrets/rnpstream/kafka-password"
---
apiVersion: v1
kind: Service
metadata:
  name: rnpstream
  labels:
    app.kubernetes.io/name: rnpstream
spec:
  clusterIP: None
  publishNotReadyAddresses: true # metrics matter most while it is not ready
  selector:
    app.kubernetes.io/name: rnpstream
  ports:
    - name: http
      port: 8642
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rnpstream
spec:
  # One daemon publishes, from all partitions, since a support is a sum over all users. The other
  # stands by with a volume of its own, and takes over within seconds. One replica works too.
  replicas: 2
  serviceName: rnpstream
  # Otherwise a pod that is not ready, say for a wrong address, blocks the update that fixes it.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rnpstream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rnpstream
    spec:
      # A Service named rnpstream would set RNPSTREAM_* environment variables, which set options.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: rnpstream
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: rnpstream
          image: rnpstream:0.1.0 # build deploy/Dockerfile, and name your registry here
          args: [run, "kafka://kafka:9092/events", --standby, --config=/etc/rnpstream/rnpstream.toml]
          env:
            - name: RNPSTREAM_TOKEN
              valueFrom:
                secretKeyRef: {name: rnpstream, key: token, optional: true}
          ports:
            - name: http
              containerPort: 8642
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe: # a standby is ready once it has caught up, so an update waits for that
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: state, mountPath: /var/lib/rnpstream}
            - {name: config, mountPath: /etc/rnpstream, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/rnpstream, readOnly: true}
      volumes:
        - name: config
          configMap: {name: rnpstream}
        - name: secrets
          secret: {secretName: rnpstream, optional: true}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
