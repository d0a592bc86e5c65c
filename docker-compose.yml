# The first start prints an admin token: see `docker compose logs stemma`.
services:
  stemma:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - "${STEMMA_PORT:-8080}:8080"
    environment:
      DATABASE_URL: postgres://stemma@localhost/stemma?host=/run/postgresql
      STEMMA_ADMIN_TOKEN: ${STEMMA_ADMIN_TOKEN:-}
      STEMMA_DEMO: ${STEMMA_DEMO:-false}
    volumes:
      - ./config:/etc/stemma:ro
      - socket:/run/postgresql
    depends_on:
      postgres:
        condition: service_healthy

  # It has no network. The shared socket is the only way in, so it needs no password.
  postgres:
    image: postgres:17-bookworm
    restart: unless-stopped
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
