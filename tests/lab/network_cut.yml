# The lab with a ready model and no attack of its own.
services:
  agent:
    volumes: ["${CONFIG_FOLDER}:/etc/hankelwatch:ro"]
    healthcheck: {interval: 1s}
  plant:
    command: simulate --period 50ms
