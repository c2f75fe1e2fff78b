# One page for all replicas. It has no login, so it listens on the pod's loopback only:
# kubectl port-forward deployment/streamhosd-dashboard 5580
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamhosd-dashboard
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamhosd-dashboard
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamhosd-dashboard
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: dashboard
          image: streamhosd
          args:
            - dashboard
            - --from=tcp://streamhosd-0.streamhosd:5556
            - --from=tcp://streamhosd-1.streamhosd:5556
            - --key=/etc/streamhosd/keys/dashboard.key_secret
            - --server-key=/etc/streamhosd/keys/service.key
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /etc/streamhosd/keys}
      volumes:
        - name: keys
          secret: {secretName: streamhosd-dashboard, defaultMode: 0440}
