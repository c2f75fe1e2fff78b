apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: streamhosd
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: streamhosd
  policyTypes: [Ingress]
  ingress:
    # Keys guard the results.
    - ports:
        - port: publish
    # Nothing else guards the metrics, which hold the streams' names.
    - ports:
        - port: metrics
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
