# Needs POSTGRES_PASSWORD, in the environment or in a file named .env. See docs/deploying.md.
name: skymuster

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: skymuster
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which the temporary server of the first start does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, skymuster]
      interval: 3s
      retries: 20

  skymuster: &service
    build: .
    restart: unless-stopped
    stop_grace_period: 90s
    depends_on:
      postgres:
        condition: service_healthy
    env_file:
      - path: .env
        required: false
    environment:
      # The password stays out of the URL, so it may hold any character.
      SKYMUSTER_DATABASE_URL: postgresql://skymuster@postgres/skymuster
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
      SKYMUSTER_OPERATOR_KEY: ${SKYMUSTER_OPERATOR_KEY:-}
    ports:
      - 127.0.0.1:8000:8000

  # With --profile scale: two more replicas, and a Dask cluster for the search.
  replica:
    <<: *service
    profiles: [scale]
    deploy:
      replicas: 2
    ports:
      - 127.0.0.1:8001-8002:8000

  # Dask runs whatever code it is sent, so its ports are never published.
  dask-scheduler: &dask
    build: .
    profiles: [scale]
    restart: unless-stopped
    entrypoint: [dask]
    command: [scheduler, --no-dashboard]
    healthcheck:
      disable: true

  dask-worker:
    <<: *dask
    command: [worker, "tcp://dask-scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [dask-scheduler]
    deploy:
      replicas: 2

volumes:
  postgres:
