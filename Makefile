PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard core_ext/*.pyx core_ext/*.pxi)
# Bytecode is made on first use, and must be kept, since the demo and tests start many processes.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable

.PHONY: demo install test test-long test-checked test-install lint bench chaos stubs clean

demo: install
	rm -rf demo-market
	$(BIN)/wem demo --intervals 3 --out demo-market

install: .venv/.installed

# Many tests wait on other processes and on real time, so two workers would not fill two cores.
test: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist loadgroup -m "not install and not long"

test-long: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m long

test-checked: .venv/.installed-dev
	$(BIN)/python -m tests.core_ext.checked

chaos: .venv/.installed-dev
	$(BIN)/python -m tests.chaos

test-install: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m install

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev .venv/peers/.installed
	$(BIN)/python -m benchmarks.merit_order
	.venv/peers/bin/python -m benchmarks.dispatch
	$(BIN)/python -m benchmarks.year
	$(BIN)/python -m benchmarks.sites
	$(BIN)/python -m benchmarks.site_disk
	$(BIN)/python -m benchmarks.consoles
	.venv/peers/bin/python -m benchmarks.plan
	$(BIN)/python -m benchmarks.edge
	$(BIN)/python -m benchmarks.week
	$(BIN)/python -m benchmarks.retention

stubs: .venv/.installed-dev
	cd proto && PATH="$(CURDIR)/$(BIN):$$PATH" python -m grpc_tools.protoc -I. --python_out=. \
		--grpc_python_out=. --mypy_out=quiet:. --mypy_grpc_out=quiet:. wem_proto/*.proto

clean:
	rm -rf .venv build dist demo-market *.egg-info core_ext/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) .
	touch $@

# Apart, since the peers bring pandas, which slows DuckDB.
.venv/peers/.installed: $(BUILD_INPUTS) | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --editable ".[dev,bench]"
	touch $@

.venv/.installed-dev: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ .venv/.installed
