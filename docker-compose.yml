# The production services on one machine, fed by a replay of the bundled exchange rates.
# Grafana: http://127.0.0.1:3000   Live page: http://127.0.0.1:8050   See docs/operations.md.
name: volstream

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates

x-volstream: &volstream
  <<: *service
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  environment:
    VOLSTREAM_KAFKA: kafka:19092
    VOLSTREAM_REDIS: redis://redis:6379/0
    VOLSTREAM_CONFIG: /etc/volstream/volstream.toml
  volumes: ["./deploy/settings:/etc/volstream:ro"]
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}

x-check: &check
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 2m

services:
  kafka:
    <<: *service
    image: apache/kafka:4.3.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:29093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:29093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *check
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  redis:
    <<: *service
    image: redis:7.4.6-alpine
    user: redis
    # Redis is the source of truth: it must write to disk, and never evict a key.
    command:
      [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction, --rdbcompression, "no"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]

  # More of them: docker compose up --scale worker=4
  worker:
    <<: *volstream
    command: [worker, --host, 0.0.0.0, --port, "6066"]
    deploy: {replicas: 2}
    stop_grace_period: 30s
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:6066/readyz')"]

  trainer:
    <<: *volstream
    build: {context: ., dockerfile: deploy/Dockerfile, args: {EXTRAS: train}}
    command: [trainer, --host, 0.0.0.0, --port, "9102"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9102/metrics')"]

  # With a feed of your own: docker compose up --scale replay=0
  replay:
    <<: *volstream
    command: [demo, --publish, --speed, "0.2"]
    restart: on-failure

  dashboard:
    <<: *volstream
    command: [dashboard, --host, 0.0.0.0, --port, "8050"]
    ports: ["127.0.0.1:8050:8050"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8050/healthz')"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --web.external-url=http://127.0.0.1:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -qO/dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -qO/dev/null, "http://127.0.0.1:9093/-/ready"]

  # Stands in for your pager: docker compose logs --follow receiver
  receiver:
    <<: *service
    image: python:3.11.13-slim-bookworm
    user: nobody
    init: true
    command: [python, /receiver.py, --host, 0.0.0.0, --port, "9095"]
    volumes: ["./deploy/alertmanager/receiver.py:/receiver.py:ro"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9095/')"]

  grafana:
    <<: *service
    image: grafana/grafana:12.2.0
    # Viewing needs no login. Unless you choose the admin's password, it is random.
    entrypoint:
      - sh
      - -c
      - >-
        GF_SECURITY_ADMIN_PASSWORD="$${GF_SECURITY_ADMIN_PASSWORD:-$$(head -c 24 /dev/urandom | base64)}"
        exec /run.sh
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:-}
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/markets.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *check
      test: [CMD, wget, -qO/dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  redis:
  prometheus:
  alertmanager:
  grafana:
