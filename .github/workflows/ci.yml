name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the package is also installed from this clone by its git URL
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          # The last is the default. `make test-release` also finds the other.
          python-version: |
            3.13
            3.11
      - run: .ci/run
      - run: make test-release
        if: ${{ github.event_name == 'workflow_dispatch' || github.ref_type == 'tag' }}
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: site
          path: build/site
          if-no-files-found: ignore
