# A nightly study: Prefect on PostgreSQL, a Dask cluster and an S3-compatible store.
# See docs/operations.md. Neither Prefect nor Dask asks for a password, so ports stay on loopback.

# No `image`: services that build one tag at the same time can fail. Each gets its own, of the same layers.
x-gridmend: &gridmend
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

x-lake-and-api: &lake-and-api
  PREFECT_API_URL: http://prefect:4200/api
  AWS_ENDPOINT_URL: http://s3:7070
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in docker/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in docker/.env}
  AWS_EC2_METADATA_DISABLED: "true"

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 30

  s3:
    image: versity/versitygw:v1.8.0
    restart: unless-stopped
    # A folder under /data is a bucket.
    entrypoint: [/bin/sh, -c, "mkdir -p /data/gridmend && exec versitygw --port :7070 posix /data"]
    environment:
      ROOT_ACCESS_KEY: ${S3_ACCESS_KEY:?set it in docker/.env}
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set it in docker/.env}
    volumes:
      - lake:/data
    ports:
      - 127.0.0.1:7070:7070

  prefect:
    <<: *gridmend
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in docker/.env}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: prefect-ui
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60
    depends_on:
      postgres:
        condition: service_healthy

  scheduler:
    <<: *gridmend
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  # Add workers with `docker compose up --detach --scale worker=8`.
  worker:
    <<: *gridmend
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment: *lake-and-api
    deploy:
      replicas: 2
    depends_on:
      - scheduler

  nightly:
    <<: *gridmend
    command:
      - gridmend
      - schedule
      - ${STUDY:-nightly}
      - --cron
      - ${CRON:-30 2 * * *}
      - --timezone
      - ${TIMEZONE:-UTC}
      - --lake
      - s3://gridmend/lake
      - --scheduler
      - tcp://scheduler:8786
    environment: *lake-and-api
    volumes:
      - ./studies:/studies:ro
    depends_on:
      prefect:
        condition: service_healthy
      s3:
        condition: service_started
      scheduler:
        condition: service_started

volumes:
  lake:
  postgres:
