name: Image

on:
  push:
    branches: [main]
  pull_request:
    paths: [Dockerfile, .dockerignore, pyproject.toml, CMakeLists.txt, .ci/check-image]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: .ci/check-image
