# A trial stack on one machine. See docs/how-to/deploying.md.
name: clubchapo

x-clubchapo: &clubchapo
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

secrets:
  clubchapo_token: {environment: CLUBCHAPO_TOKEN}

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  clubchapo:
    <<: *clubchapo
    command: [serve]
    environment:
      CLUBCHAPO_BROKERS: kafka:19092
      CLUBCHAPO_INPUT_TOPIC: observations
      CLUBCHAPO_OUTPUT_TOPIC: events
      CLUBCHAPO_SPILL_DIR: /data
      CLUBCHAPO_TOKEN: &token ${CLUBCHAPO_TOKEN:?set CLUBCHAPO_TOKEN to a password of your choice}
    volumes: [/data]  # for sleeping series, since /tmp is memory
    mem_limit: 2g
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 60s

  feed:
    <<: *clubchapo
    init: true
    entrypoint: [sh, -c, "clubchapo demo --feed | clubchapo send - --topic observations"]
    environment:
      CLUBCHAPO_BROKERS: kafka:19092
    depends_on:
      clubchapo: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    secrets: [clubchapo_token]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.3.1
    environment:
      CLUBCHAPO_TOKEN: *token
      GF_SECURITY_ADMIN_PASSWORD: *token
      GF_PLUGINS_PREINSTALL_SYNC: yesoreyeram-infinity-datasource@3.7.0
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
