# A development cluster: ZooKeeper, HBase, three cache nodes and the demo's table.
#
#   docker compose up -d
#   docker compose logs -f demo
#   docker compose exec node-1 hibase-cli sql
#
# The console is at http://127.0.0.1:7201 and asks for HIBASE_TOKEN. Set your own:
# the default below is no secret.
name: hibase

x-health: &health
  interval: 2s
  timeout: 2s
  retries: 5
  start_period: 3m

x-hbase: &hbase
  build: {context: ., dockerfile: deploy/hbase.Dockerfile}
  restart: on-failure
  stop_grace_period: 1m
  healthcheck:
    <<: *health
    test: [CMD, test, -e, /tmp/ready]

x-hbase-environment: &hbase-environment
  HIBASE_HBASE_BIND: 0.0.0.0
  HIBASE_HBASE_QUORUM: zookeeper

x-redis: &redis
  image: redis:7.0-alpine
  # A node trusts nothing that Redis held before a restart, so there is nothing to save.
  command: [redis-server, --save, "", --appendonly, "no"]
  restart: on-failure
  healthcheck:
    <<: *health
    test: [CMD, redis-cli, ping]

x-hibase: &hibase
  build: {context: ., dockerfile: deploy/hibase.Dockerfile}
  environment:
    HIBASE_ZK: zookeeper:2181
    HIBASE_TOKEN: ${HIBASE_TOKEN:-hibase}

x-node: &node
  <<: *hibase
  restart: on-failure
  healthcheck:
    <<: *health
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7200/healthz"]

x-healthy: &healthy
  condition: service_healthy

services:
  zookeeper:
    <<: *hbase
    command: [run-hbase, zookeeper]
    environment: *hbase-environment
    volumes: ["zookeeper:/var/lib/hbase"]

  master:
    <<: *hbase
    command: [run-hbase, master]
    hostname: master
    environment:
      <<: *hbase-environment
      HIBASE_HBASE_HOSTNAME: master
    volumes: ["hbase:/var/lib/hbase"]
    depends_on: {zookeeper: *healthy}

  regionserver:
    <<: *hbase
    command: [run-hbase, regionserver]
    hostname: regionserver
    environment:
      <<: *hbase-environment
      HIBASE_HBASE_HOSTNAME: regionserver
    volumes: ["hbase:/var/lib/hbase"]
    depends_on: {zookeeper: *healthy}

  redis-1: *redis
  redis-2: *redis
  redis-3: *redis

  node-1:
    <<: *node
    command: >-
      hibase-server --redis redis-1:6379 --advertise node-1:7100
      --listen 0.0.0.0:7100 --http 0.0.0.0:7200 --feed-listen 0.0.0.0:7300
    ports: ["127.0.0.1:7201:7200"]
    depends_on: {master: *healthy, regionserver: *healthy, redis-1: *healthy}

  node-2:
    <<: *node
    command: >-
      hibase-server --redis redis-2:6379 --advertise node-2:7100
      --listen 0.0.0.0:7100 --http 0.0.0.0:7200 --feed-listen 0.0.0.0:7300
    ports: ["127.0.0.1:7202:7200"]
    depends_on: {master: *healthy, regionserver: *healthy, redis-2: *healthy}

  node-3:
    <<: *node
    command: >-
      hibase-server --redis redis-3:6379 --advertise node-3:7100
      --listen 0.0.0.0:7100 --http 0.0.0.0:7200 --feed-listen 0.0.0.0:7300
    ports: ["127.0.0.1:7203:7200"]
    depends_on: {master: *healthy, regionserver: *healthy, redis-3: *healthy}

  demo:
    <<: *hibase
    command: [hibase-cli, demo]
    depends_on: {node-1: *healthy, node-2: *healthy, node-3: *healthy}

volumes:
  zookeeper:
  hbase:
