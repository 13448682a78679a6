# Four validators on one machine, to try the ledger out. They share a volume of keys, as real members never do.
name: paxledger

x-confined: &confined
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-validator: &validator
  <<: *confined
  restart: unless-stopped
  stop_grace_period: 2m
  depends_on:
    found: { condition: service_completed_successfully }
  healthcheck:
    test: [CMD-SHELL, "paxledger status | grep -q '^ready *yes'"]
    interval: 5s

services:
  found:
    <<: *confined
    entrypoint: [sh, /found-demo, /etc/paxledger]
    volumes: ["./packaging/found-demo:/found-demo:ro", "founding:/etc/paxledger"]
  v0:
    <<: *validator
    command: [node, --key, v0.key, --rpc, "0.0.0.0:7200"]
    ports: ["127.0.0.1:7200:7200"]
    volumes: ["founding:/etc/paxledger:ro", "v0:/var/lib/paxledger"]
  v1:
    <<: *validator
    command: [node, --key, v1.key, --rpc, "0.0.0.0:7200"]
    ports: ["127.0.0.1:7201:7200"]
    volumes: ["founding:/etc/paxledger:ro", "v1:/var/lib/paxledger"]
  v2:
    <<: *validator
    command: [node, --key, v2.key, --rpc, "0.0.0.0:7200"]
    ports: ["127.0.0.1:7202:7200"]
    volumes: ["founding:/etc/paxledger:ro", "v2:/var/lib/paxledger"]
  v3:
    <<: *validator
    command: [node, --key, v3.key, --rpc, "0.0.0.0:7200"]
    ports: ["127.0.0.1:7203:7200"]
    volumes: ["founding:/etc/paxledger:ro", "v3:/var/lib/paxledger"]

volumes:
  founding:
  v0:
  v1:
  v2:
  v3:
