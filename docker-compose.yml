# Index Core on Airflow's CeleryExecutor. `make .env` generates the secrets and host folders; docs/cluster.md has the rest.
x-index-core: &index-core
  image: index-core
  pull_policy: never  # `setup` builds it
  init: true
  restart: unless-stopped
  volumes:
    - home:/var/lib/index-core
    - ${HOST_FOLDER:-./desk}/inbox:/var/lib/index-core/inbox
    - ${HOST_FOLDER:-./desk}/published:/var/lib/index-core/published
    - ${HOST_FOLDER:-./desk}/rulebooks:/var/lib/index-core/rulebooks
    - ${HOST_FOLDER:-./desk}/expectations:/var/lib/index-core/expectations
    - ${HOST_FOLDER:-./desk}/load_profiles:/var/lib/index-core/load_profiles
    - ${HOST_FOLDER:-./desk}/settings:/var/lib/index-core/settings
  depends_on:
    setup: {condition: service_completed_successfully}
    api-server: {condition: service_healthy}
  environment: &environment
    INDEX_CORE_DATABASE_URL: postgresql://index_core:${POSTGRES_PASSWORD:?run make .env}@postgres:5432/index_core
    INDEX_CORE_SETTINGS: /var/lib/index-core/settings
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__AUTH_MANAGER: airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run make .env}
    AIRFLOW__CORE__HOSTNAME_CALLABLE: airflow.utils.net.get_host_ip_address
    AIRFLOW__API__BASE_URL: ${PUBLIC_URL:-http://localhost:8080}
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run make .env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run make .env}
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run make .env}@redis:6379/0
    AIRFLOW__CELERY__WORKER_CONCURRENCY: ${WORKER_CONCURRENCY:-2}
    # On the shared volume, so that the UI can read a task's log after its worker has been replaced.
    AIRFLOW__LOGGING__BASE_LOG_FOLDER: /var/lib/index-core/logs
    AIRFLOW_CONN_SMTP_DEFAULT: ${SMTP_URL:-}

x-check: &check {interval: 30s, timeout: 30s, retries: 5, start_period: 120s}

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    shm_size: 1gb
    command: [postgres, -c, max_connections=200, -c, max_wal_size=4GB, -c, jit=off]
    environment:
      POSTGRES_USER: index_core
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make .env}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      <<: *check
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, index_core]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    user: redis
    command: [sh, -c, 'exec redis-server --requirepass "$$REDISCLI_AUTH"']
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run make .env}
    healthcheck:
      <<: *check
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  setup:
    <<: *index-core
    build:
      context: .
      args:
        USER_ID: ${USER_ID:-1000}
    restart: "no"
    command:
      - sh
      - -ec
      - |
        indexctl airflow db migrate
        indexctl airflow users create --username admin --password "$$ADMIN_PASSWORD" --role Admin \
          --firstname Index --lastname Operations --email admin@example.invalid
    environment:
      <<: *environment
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run make .env}
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}

  api-server:
    <<: *index-core
    command: [indexctl, airflow, api-server]
    ports:
      - 127.0.0.1:8080:8080
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8080/api/v2/version').raise_for_status()"]
      interval: 10s

  scheduler:
    <<: *index-core
    command: [indexctl, airflow, scheduler]
    healthcheck:
      <<: *check
      test: [CMD, indexctl, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *index-core
    command: [indexctl, airflow, dag-processor]
    healthcheck:
      <<: *check
      test: [CMD, indexctl, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  triggerer:
    <<: *index-core
    command: [indexctl, airflow, triggerer]
    healthcheck:
      <<: *check
      test: [CMD, indexctl, airflow, jobs, check, --job-type, TriggererJob, --local]

  worker:
    <<: *index-core
    # The process id file goes where a restarted container will not find a stale one.
    command: [indexctl, airflow, celery, worker, --pid, /dev/shm/worker.pid]
    stop_grace_period: 5m
    deploy:
      replicas: ${WORKERS:-2}
    healthcheck:
      <<: *check
      test:
        - CMD-SHELL
        - celery --broker "$$AIRFLOW__CELERY__BROKER_URL" inspect ping --destination "celery@$$(hostname)"

volumes:
  postgres:
  home:
