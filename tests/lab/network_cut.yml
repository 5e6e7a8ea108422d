# The lab with a ready model and no attack of its own.
services:
  mosquitto:
    healthcheck: {interval: 2s}
  agent:
    image: ${AGENT_IMAGE}
    volumes: ["${CONFIG_FOLDER}:/etc/hankelwatch:ro"]
    healthcheck: {interval: 2s}
  plant:
    image: ${AGENT_IMAGE}
    command: simulate --period 50ms
