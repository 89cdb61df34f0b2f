PYTHON ?= python3
PIP_INSTALL = .venv/bin/pip install --quiet --no-compile
# On every core, where pip would use one. Some packages ship files that do not compile.
COMPILE = .venv/bin/python -m compileall -qq -j 0 -x /tests/ .venv/lib src || true
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export MLFLOW_DISABLE_TELEMETRY := true
export DVC_NO_ANALYTICS := 1

.PHONY: run install lint test test-slow bench ui lock

run: .venv/.runs  ## The whole pipeline on the study in params.yaml
	.venv/bin/dvc repro
	@echo; echo 'For the commands under "Next", first run: source .venv/bin/activate'

install: .venv/.develops  ## Every extra, and the tools for development

.venv/bin/pip:
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml requirements.lock | .venv/bin/pip
	@echo "Installing into .venv, which takes a few minutes."
	$(PIP_INSTALL) --constraint requirements.lock --editable ".[dashboard]"
	$(COMPILE)
	touch $@

# The lock file first spares pip its search; the second call adds what a platform needs beyond it.
.venv/.develops: pyproject.toml requirements.lock | .venv/bin/pip
	@echo "Installing into .venv, which takes a few minutes."
	$(PIP_INSTALL) --no-deps --requirement requirements.lock
	$(PIP_INSTALL) --constraint requirements.lock --editable ".[dev]"
	$(COMPILE)
	touch $@ .venv/.runs

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

test: lint  ## Linters, type checker and the quick tests
	.venv/bin/pytest -m "not slow" -n 2 --dist loadfile

test-slow: install  ## Whole studies, real servers and a real browser
	.venv/bin/pytest -m slow -n 2 --dist loadfile --durations 15

bench: install  ## BENCH="steps feeding" picks some
	.venv/bin/python -m benchmarks $(BENCH)

ui: .venv/.runs  ## MLflow's UI on loopback
	.venv/bin/mlflow ui --host 127.0.0.1

lock: install  ## Pin what is installed; local tags such as +cpu are left out
	.venv/bin/pip freeze --exclude-editable | sed 's/+[a-z0-9.]*$$//' > requirements.lock
