# A whole installation on one machine, fed by the simulated shop. It is for trying rnpstream out:
# nothing is encrypted, every port is on loopback, and `down --volumes` discards all data.
name: rnpstream

x-rnpstream: &rnpstream
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_NUM_PARTITIONS: "3"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:9092", --list]
      interval: 15s
      timeout: 30s
      retries: 10

  shop:
    <<: *rnpstream
    entrypoint: [sh, -c]
    command:
      - rnpstream demo --events --live | python -m kafka.producer -b kafka:9092 -t events

  rnpstream:
    <<: *rnpstream
    restart: on-failure
    command:
      - run
      - kafka://kafka:9092/events
      - --output=kafka://kafka:9092/patterns
      - --state=/var/lib/rnpstream/state
      - --window=2d
      - --batch=400
      - --top=100
      - --max-length=4
      - --min-length=2
      - --alerts
      - --alertmanager=http://alertmanager:9093
    environment:
      RNPSTREAM_TOKEN: ${RNPSTREAM_TOKEN:?choose a token for signing in to the dashboard}
    ports: ["127.0.0.1:8642:8642"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yml:/etc/prometheus/rules.yml:ro
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    volumes:
      - ./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${RNPSTREAM_TOKEN}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rnpstream.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/rnpstream.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/rnpstream.yml:ro
      - ./grafana/rnpstream.json:/etc/grafana/dashboards/rnpstream.json:ro
    ports: ["127.0.0.1:3000:3000"]
