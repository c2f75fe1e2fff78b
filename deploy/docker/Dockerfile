# From the root of a clone: docker build -f deploy/docker/Dockerfile -t streamhosd:0.2.0 .

# Not Alpine: pylsl's wheel needs glibc 2.35 or later.
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY streamhosd streamhosd
COPY services services
RUN python -m venv /opt/streamhosd \
    && /opt/streamhosd/bin/pip install --no-cache-dir ".[dashboard,files]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/streamhosd /opt/streamhosd
RUN useradd --uid 10001 --user-group --home-dir /var/lib/streamhosd streamhosd \
    && install -d -m 0700 -o 10001 -g 10001 /var/lib/streamhosd /var/cache/streamhosd
ENV PATH=/opt/streamhosd/bin:$PATH NUMBA_CACHE_DIR=/var/cache/streamhosd
USER 10001:10001
WORKDIR /var/lib/streamhosd

# The cache fits the processor that built the image. On another kind, the first start compiles.
RUN ["python", "-c", "from streamhosd.online.detector import warm_up; warm_up()"]

VOLUME /var/lib/streamhosd
HEALTHCHECK --interval=15s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:9556/health', timeout=4)"]
ENTRYPOINT ["streamhosd"]
CMD ["serve", "--config", "/etc/streamhosd/config.toml", "--state", "/var/lib/streamhosd", "--metrics", "9556"]
