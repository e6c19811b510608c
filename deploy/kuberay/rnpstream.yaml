# The daemon with four shards on a Ray cluster, for KubeRay 1.5 or later. See docs/guides/scaling.md.
# All pods run one image: build deploy/Dockerfile with --build-arg EXTRAS=ray.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: rnpstream
spec:
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # the head holds no shard
      include-dashboard: "false"
    template:
      metadata:
        labels: &labels
          app.kubernetes.io/part-of: rnpstream-ray
      spec:
        enableServiceLinks: false
        securityContext: &user
          runAsNonRoot: true
          runAsUser: 10001
          runAsGroup: 10001
          fsGroup: 10001
        containers:
          - name: head
            image: &image rnpstream:0.1.0-ray
            env: &env
              - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: rnpstream-ray, key: token}
            ports:
              - {name: gcs, containerPort: 6379}
            # KubeRay's own probes ask Ray's dashboard, which the image does not have.
            readinessProbe: &head-probe
              tcpSocket: {port: 6379}
              initialDelaySeconds: 15
              failureThreshold: 12
            livenessProbe: *head-probe
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {memory: 2Gi}
  workerGroupSpecs:
    - groupName: shards
      replicas: 4
      minReplicas: 4
      maxReplicas: 4
      rayStartParams:
        num-cpus: "2"
        node-manager-port: "6380"
        object-store-memory: "536870912" # it holds only calls and answers
      template:
        metadata:
          labels: *labels
        spec:
          enableServiceLinks: false
          securityContext: *user
          containers:
            - name: worker
              image: *image
              env: *env
              readinessProbe: &worker-probe
                tcpSocket: {port: 6380}
                initialDelaySeconds: 15
                failureThreshold: 12
              livenessProbe: *worker-probe
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
---
# Whoever can call Ray can run any code in it, and its traffic is not encrypted.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rnpstream-ray
spec:
  podSelector: &ours
    matchLabels:
      app.kubernetes.io/part-of: rnpstream-ray
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *ours
    - ports:
        - port: 8642 # the daemon's metrics and dashboard
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rnpstream
spec:
  replicas: 1
  serviceName: rnpstream
  podManagementPolicy: Parallel
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: rnpstream
      app.kubernetes.io/part-of: rnpstream-ray
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: rnpstream
          image: rnpstream:0.1.0-ray
          # The pod joins the cluster as a node that takes no shard, and then runs the daemon.
          command: [sh, -ec]
          args:
            - |
              ray start --address "$RNPSTREAM_RAY" --num-cpus 0 --object-store-memory 536870912
              exec rnpstream run kafka://kafka:9092/events --output kafka://kafka:9092/patterns \
                --state /var/lib/rnpstream/state --window 7d --top 1000 --max-length 4 \
                --batch 100000 --shards 4 --shard-cpus 2
          env:
            - {name: RNPSTREAM_RAY, value: "rnpstream-head-svc:6379"}
            - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: rnpstream-ray, key: token}
          ports:
            - {name: http, containerPort: 8642}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: state, mountPath: /var/lib/rnpstream}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: shared-memory
          emptyDir: {medium: Memory, sizeLimit: 1Gi}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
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
    app.kubernetes.io/part-of: rnpstream-ray
  ports:
    - {name: http, port: 8642, targetPort: http}
