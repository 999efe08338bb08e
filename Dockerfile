# One image for the operator, the proxies and the agents. Pods name the command that they run.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY operator operator
COPY sidecar sidecar
COPY scripts scripts
RUN python -m venv /opt/zoolander \
    && ZOOLANDER_COMPILE=1 /opt/zoolander/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/zoolander /opt/zoolander
ENV PATH=/opt/zoolander/bin:$PATH
USER 10001:10001
CMD ["zoolander"]
