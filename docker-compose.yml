# Redis and any number of workers on one host:
#
#   echo "REDIS_PASSWORD=$(openssl rand -hex 16)" > .env
#   docker compose up --detach --scale worker=4
#   docker compose exec worker presorted run -n 1e9 --out demo
name: presorted

services:
  redis:
    image: redis:7.4-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD to letters and digits, in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    ports:
      - 127.0.0.1:6379:6379
    volumes:
      - queue:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
      timeout: 5s
      retries: 12
    restart: unless-stopped

  worker:
    build: .
    command: ["presorted", "worker", "--root", "/datasets"]
    user: "1000:1000"
    init: true
    environment:
      PRESORTED_BROKER: redis://:${REDIS_PASSWORD}@redis:6379/0
    volumes:
      - datasets:/datasets
    depends_on:
      redis:
        condition: service_healthy
    healthcheck:
      test: ["CMD-SHELL", "presorted workers | grep -q \"^$$(uname -n)-\""]
      interval: 15s
      timeout: 15s
      retries: 4
      start_period: 30s
    stop_grace_period: 20s
    restart: unless-stopped

volumes:
  queue:
  datasets:
