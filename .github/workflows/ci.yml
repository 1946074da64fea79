name: CI

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  lint-and-test:
    name: ${{ matrix.stage }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        stage: [lint, test]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # Each release of clippy has new lints, so the version is fixed. The second is `rust-version`.
      - run: |
          rustup toolchain install 1.95 1.89 --profile minimal --component clippy,rustfmt
          rustup default 1.95
      - run: .ci/run ${{ matrix.stage }}

  full:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The outside programs are installed by their Debian names.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v4
        with:
          # Earlier releases are built from the history.
          fetch-depth: 0
      - run: |
          git config --global --add safe.directory "$PWD"
          rustup component add clippy rustfmt
          rustup target add thumbv6m-none-eabi x86_64-pc-windows-gnu aarch64-apple-darwin
      # The page's tools need a later Node.js than Debian's.
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: .ci/run full
