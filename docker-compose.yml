# The first start prints an admin token: see `docker compose logs stemma`.
x-logging: &rotated
  driver: json-file
  options:
    max-size: 20m
    max-file: "5"

services:
  stemma:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    logging: *rotated
    ports:
      - "${STEMMA_PORT:-8080}:8080"
    # For the variables that webhooks name in secret_env.
    env_file:
      - path: .env
        required: false
    environment:
      DATABASE_URL: postgres://stemma@localhost/stemma?host=/run/postgresql
      STEMMA_CONFIG: /etc/stemma/stemma.toml
      STEMMA_LISTEN: 0.0.0.0:8080
      STEMMA_PUBLISHED_PORT: ${STEMMA_PORT:-8080}
      STEMMA_ADMIN_TOKEN: ${STEMMA_ADMIN_TOKEN:-}
      STEMMA_DEMO: ${STEMMA_DEMO:-false}
    volumes:
      - ${STEMMA_CONFIG_DIR:-./config}:/etc/stemma:ro
      - socket:/run/postgresql
    depends_on:
      postgres:
        condition: service_healthy

  # It has no network. The shared socket is the only way in, so it needs no password.
  postgres:
    image: postgres:17-bookworm
    restart: unless-stopped
    # Time for the last checkpoint, without which the next start is a crash recovery.
    stop_grace_period: 5m
    logging: *rotated
    network_mode: none
    command: postgres -c shared_buffers=256MB -c max_wal_size=2GB
    environment:
      POSTGRES_USER: stemma
      POSTGRES_HOST_AUTH_METHOD: trust
    volumes:
      - data:/var/lib/postgresql/data
      - socket:/run/postgresql
    healthcheck:
      # Over TCP, which the image's set-up server does not answer.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=stemma"]
      interval: 2s
      retries: 60

volumes:
  data:
  socket:
