# The broker of deploy/mosquitto, and an agent with the config of deploy/systemd.
services:
  mosquitto:
    command:
      - sh
      - -ec
      - |
        cd /etc/mosquitto
        cp -r /given/* .
        mosquitto_passwd -U passwords
        exec mosquitto -c mosquitto.conf
    tmpfs: ["/etc/mosquitto:uid=1883", "/var/lib/mosquitto:uid=1883", /tmp]
    volumes: ["${BROKER_FOLDER}:/given:ro"]
    networks:
      bus: {aliases: [broker.example]}
    ports: ["127.0.0.1:${TLS_PORT}:8883"]
    healthcheck:
      test: [CMD, mosquitto_sub, -L, "mqtts://alarms:alarms-secret@broker.example/hankelwatch/#", --cafile, /given/ca.pem, -E]
      interval: 1s
  agent:
    image: ${AGENT_IMAGE}
    volumes: ["${CONFIG_FOLDER}:/etc/hankelwatch:ro"]
    depends_on:
      mosquitto: {condition: service_healthy}
