# Plays the user's own broker. Paths are from the top of the checkout.
services:
  own:
    image: ${MOSQUITTO_IMAGE}
    networks: [bus]
    ports: ["127.0.0.1:${MQTT_PORT}:1883"]
    volumes: ["./deploy/lab/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    healthcheck:
      test: [CMD, mosquitto_sub, -t, health, -E, -W, "4"]
      interval: 1s
      start_period: 60s
  plant:
    image: ${AGENT_IMAGE}
  agent:
    image: ${AGENT_IMAGE}
    depends_on:
      own: {condition: service_healthy}
