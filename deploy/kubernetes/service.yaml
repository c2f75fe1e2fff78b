# A stream's samples must all reach the replica that holds its model. So nothing balances load:
# each replica has a name, a list of inputs and a volume of its own.
apiVersion: v1
kind: Service
metadata:
  name: streamhosd
spec:
  clusterIP: None
  # A replica whose volume is full is not ready, and still publishes its events.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streamhosd
  ports:
    - {name: publish, port: 5556}
    - {name: metrics, port: 9556}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamhosd
spec:
  serviceName: streamhosd
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: streamhosd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamhosd
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9556"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamhosd
      containers:
        - name: service
          image: streamhosd
          args:
            - serve
            - --config=/etc/streamhosd/config/$(POD).toml
            - --publish=tcp://0.0.0.0:5556
            - --control=tcp://127.0.0.1:5558
            - --state=/var/lib/streamhosd/models
            - --event-log=/var/lib/streamhosd/events.csv
            - --event-log-size=10GiB
            - --key=/etc/streamhosd/keys/service.key_secret
            - --server-key=/etc/streamhosd/keys/gateway.key
            - --allow=/etc/streamhosd/clients
            # Keep this equal to the cores requested below. Checkpoints suit any number.
            - --workers=2
            - --threads=1
            # Probes come from outside the pod, and HTTP has no keys. The ZeroMQ sockets keep
            # theirs, and network-policy.yaml guards this port.
            - --metrics=0.0.0.0:9556
            - --insecure
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # On the volume, the kernels are compiled once for the node's own processor.
            - {name: NUMBA_CACHE_DIR, value: /var/lib/streamhosd/kernels}
          ports:
            - {name: publish, containerPort: 5556}
            - {name: metrics, containerPort: 9556}
          startupProbe:
            httpGet: {path: /live, port: metrics}
            periodSeconds: 3
            failureThreshold: 100
          livenessProbe:
            httpGet: {path: /live, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/streamhosd/config}
            - {name: keys, mountPath: /etc/streamhosd/keys}
            - {name: clients, mountPath: /etc/streamhosd/clients}
            - {name: state, mountPath: /var/lib/streamhosd}
      volumes:
        - name: config
          configMap: {name: streamhosd}
        - name: keys
          secret: {secretName: streamhosd-service, defaultMode: 0440}
        - name: clients
          configMap: {name: streamhosd-clients}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
