# One image for the Prefect server, the Dask scheduler, the workers and the nightly driver,
# so that their versions cannot differ. Build it from the repository's root.
FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/gridmend
WORKDIR /source
COPY . .
RUN /opt/gridmend/bin/pip install --no-cache-dir --constraint constraints.txt ".[all]"

FROM python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 gridmend
COPY --from=build /opt/gridmend /opt/gridmend
ENV PATH=/opt/gridmend/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER 10001
WORKDIR /home/gridmend
CMD ["gridmend", "--help"]
