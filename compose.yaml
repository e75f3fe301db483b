# The API, two workers and PostgreSQL. Put ONEBIT_API_KEY and POSTGRES_PASSWORD (letters and digits, as it
# goes into a URL) in a file .env beside this one, then: docker compose up --build
name: onebit

x-database: &database
  ONEBIT_DATABASE_URL: postgresql://onebit:${POSTGRES_PASSWORD:?set it in .env}@postgres/onebit

x-onebit: &onebit
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 15s
  logging:
    driver: local # rotates, where the default driver would fill the disk
  depends_on: [postgres] # started, not healthy: /v1/precode works without it

services:
  api:
    <<: *onebit
    ports: ["8000:8000"]
    environment:
      <<: *database
      ONEBIT_API_KEY: ${ONEBIT_API_KEY:?set it in .env}
      ONEBIT_RUN_JOBS: "false"
    volumes: ["api:/data"]

  worker:
    <<: *onebit
    command: [worker]
    environment: *database
    cpu_shares: 2 # yields the cores to the API; niceness does not cross containers
    healthcheck:
      disable: true # a worker serves no HTTP; the queue watches its heartbeat
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: onebit
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, pg_isready, --username, onebit]
      interval: 10s
    volumes: ["postgres:/var/lib/postgresql/data"]

volumes:
  api:
  postgres:
