FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY service service
COPY simulators simulators
RUN python -m venv /opt/surefix && /opt/surefix/bin/pip install --no-cache-dir .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/surefix surefix \
    && install -d -o surefix -g surefix /var/lib/surefix
COPY --from=build /opt/surefix /opt/surefix
# The routines are compiled for any processor of this architecture. Each container copies them to /tmp.
ENV PATH=/opt/surefix/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/compiled \
    SUREFIX_PRECOMPILED=/opt/surefix/compiled \
    PYTHONUNBUFFERED=1
RUN NUMBA_CACHE_DIR=/opt/surefix/compiled surefix compile && chmod -R a+rX /opt/surefix/compiled
USER 10001:10001
WORKDIR /var/lib/surefix
VOLUME /var/lib/surefix
EXPOSE 8080
HEALTHCHECK --interval=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz')"]
ENTRYPOINT ["surefix"]
CMD ["run", "/etc/surefix/surefix.toml"]
