# Three shards, and one agent that watches everything under another name and prefix.
x-agent: &agent
  image: ${AGENT_IMAGE}
  read_only: true
  healthcheck: {disable: true}
  networks: [bus]
  volumes: ["${CONFIG_FOLDER}:/etc/hankelwatch:ro", /var/lib/hankelwatch]

services:
  mosquitto:
    healthcheck: {interval: 2s}
  shard0: {<<: *agent, command: run --shard 0/3}
  shard1: {<<: *agent, command: run --shard 1/3}
  shard2: {<<: *agent, command: run --shard 2/3}
  single:
    <<: *agent
    environment: {HANKELWATCH_NAME: single, HANKELWATCH_PREFIX: single}
