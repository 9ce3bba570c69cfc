# Builds and tests a wheel for each system in pyproject.toml's [tool.cibuildwheel]. It publishes nothing.
name: wheels

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  wheels:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, archs: x86_64 }
          - { runner: ubuntu-24.04-arm, archs: aarch64 }
          - { runner: ubuntu-24.04-arm, archs: armv7l }
          - { runner: macos-15, archs: x86_64 arm64 }
          - { runner: windows-2025, archs: AMD64 }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - run: pipx run "cibuildwheel==3.*" --output-dir wheelhouse
        env:
          CIBW_ARCHS: ${{ matrix.archs }}
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ strategy.job-index }}
          path: wheelhouse/*.whl

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: pipx run build --sdist
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist/*.tar.gz
