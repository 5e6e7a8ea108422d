# Swaps the simulator and its broker for your own:
#   BROKER_URL=mqtt://HOST:1883 TOPICS='site/boiler/#' \
#     docker compose -f docker-compose.yml -f deploy/lab/own-broker.yml up -d
services:
  mosquitto:
    deploy: {replicas: 0}
  plant:
    deploy: {replicas: 0}
  agent:
    environment:
      HANKELWATCH_STATE_DIR: /var/lib/hankelwatch/own-broker
      HANKELWATCH_BROKER__URL: ${BROKER_URL:?set it to your broker, as in mqtt://HOST:1883}
      HANKELWATCH_BROKER__USERNAME: ${BROKER_USERNAME:-}
      HANKELWATCH_BROKER__PASSWORD: ${BROKER_PASSWORD:-}
      HANKELWATCH_MONITORS__PLANT__TOPICS: '["${TOPICS:?set it to a topic filter, as in site/boiler/#}"]'
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes:
      - ./deploy/lab/own-broker:/etc/hankelwatch:ro
