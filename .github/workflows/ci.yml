name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 100
    # .ci/run installs Debian packages as root, and makes a network namespace for the tests.
    container:
      image: python:3.11-bookworm
      options: --init --cap-add SYS_ADMIN --cap-add NET_ADMIN --shm-size 4g
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0} # a test reads the docs of earlier releases
      - run: .ci/run
