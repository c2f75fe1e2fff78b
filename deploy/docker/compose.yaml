# The service, its dashboard (port 5580) and Prometheus (port 9090).
#
# LSL finds streams by multicast and then opens ports of its own choosing, which a bridge network
# does not carry. So all three share the host's network, and listen on its loopback only.
name: streamhosd

x-confined: &confined
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-streamhosd: &streamhosd
  <<: *confined
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile

services:
  service:
    <<: *streamhosd
    volumes:
      - ${STREAMHOSD_CONFIG:-../configs/lsl-rig.toml}:/etc/streamhosd/config.toml:ro
      - state:/var/lib/streamhosd
      - kernels:/var/cache/streamhosd

  dashboard:
    <<: *streamhosd
    command: [dashboard, --from, "tcp://127.0.0.1:5556", --port, "5580"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen('http://127.0.0.1:5580/', timeout=4)

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - metrics:/prometheus

volumes:
  state:
  kernels:
  metrics:
