name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # a test runs the first release
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: python -m pip install --constraint requirements.lock --editable ".[dev]"
      - name: Linters and type checker
        if: runner.os == 'Linux'
        run: ruff check . && ruff format --check . && mypy && lint-imports
      - name: Quick tests
        run: pytest -m "not slow" -n 2 --dist loadfile
      - name: Whole studies under DVC, with kills
        run: >-
          pytest -m slow -n 2 --dist loadfile tests/stages/test_dvc.py tests/stages/test_kills.py
          tests/test_platforms.py tests/tracking/test_registry.py tests/tracking/test_shared_stores.py
          tests/search/test_sweep_recovery.py tests/released
