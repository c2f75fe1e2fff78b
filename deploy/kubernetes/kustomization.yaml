apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - dashboard.yaml
  - network-policy.yaml
images:
  # Add `newName` with the place to which you pushed the image.
  - name: streamhosd
    newTag: 0.2.0
configMapGenerator:
  # One file for each replica, named after its pod.
  - name: streamhosd
    files:
      - streamhosd-0.toml
      - streamhosd-1.toml
