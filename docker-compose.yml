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

  skymuster:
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

volumes:
  postgres:
