name: Test
on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
        with:
          # Some tests build earlier releases from the history.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      # The tests of TLS, restarts and the pooler start servers of their own from these.
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends mariadb-server pgbouncer
      - run: npm ci
      - run: npm run lint && npm run typecheck
      - run: npm test && npm run test:install
        env:
          TEST_ALL: 1
          TEST_SERVERS: containers
          POSTGRES_IMAGE: postgres:17
          MYSQL_IMAGE: mysql:8.4

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          cache: npm
      - run:
          sudo apt-get update && sudo apt-get install -y --no-install-recommends mariadb-server pgbouncer podman runc
          catatonit
      - run: docker pull node:24-slim && docker save node:24-slim | sudo podman load
      - run: npm ci
      - run: sudo env "PATH=$PATH" CI=true BASE_IMAGE=node:24-slim npm run test:image
