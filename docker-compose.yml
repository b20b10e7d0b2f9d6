# A simulated harbour with its broker and monitoring. docs/guides/deployment.md says how to make .env.
name: surefix

x-surefix: &surefix
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  surefix:
    <<: *surefix
    environment:
      SUREFIX_TOKEN: ${SUREFIX_TOKEN:?see docs/guides/deployment.md}
      SUREFIX_READ_TOKEN: ${SUREFIX_READ_TOKEN:?see docs/guides/deployment.md}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?see docs/guides/deployment.md}
    volumes:
      - ./deploy/compose:/etc/surefix:ro
      - surefix:/var/lib/surefix
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [mosquitto, simulator]

  simulator:
    <<: *surefix
    entrypoint: [python, -m, surefix_sim]
    command: [--host, 0.0.0.0, --tcp-port, "5000", --ntrip-port, "2101"]
    healthcheck:
      disable: true

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    command:
      - sh
      - -ec
      - |
        sh /etc/mosquitto/make-passwords.sh /var/lib/mosquitto/passwords
        chown -R mosquitto:mosquitto /var/lib/mosquitto
        exec mosquitto -c /etc/mosquitto/mosquitto.conf
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?see docs/guides/deployment.md}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:?see docs/guides/deployment.md}
    volumes:
      - ./deploy/mosquitto:/etc/mosquitto:ro
      - mosquitto:/var/lib/mosquitto
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    secrets: [read_token]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see docs/guides/deployment.md}
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/surefix.yml:ro
      - ./deploy/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/surefix.yml:ro
      - ./deploy/grafana/surefix.json:/etc/grafana/dashboards/surefix.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

secrets:
  read_token:
    environment: SUREFIX_READ_TOKEN

volumes:
  surefix:
  mosquitto:
  prometheus:
  grafana:
