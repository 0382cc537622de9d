PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PORTS := rp2 esp32

.PHONY: demo test test-long lint layouts bench bench-pico soak wheel mip clean

demo: $(VENV)/.product
	$(BIN)/psds range --port 'sim://?distance=7.5' --duration 10

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto

test-long: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --long

lint: $(VENV)/.dev $(PORTS:%=$(VENV)/stubs/%)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=firmware $(BIN)/lint-imports --no-cache
	for platform in linux win32 darwin; do \
		$(BIN)/mypy --platform $$platform --cache-dir .mypy_cache/$$platform || exit 1; done
	for port in $(PORTS); do \
		MYPYPATH=$(VENV)/stubs/$$port $(BIN)/mypy --config-file firmware/mypy.ini --cache-dir .mypy_cache/$$port \
			--custom-typeshed-dir $(VENV)/stubs/$$port firmware/main.py firmware/psds_node \
			$(wildcard firmware/examples/*.py) || exit 1; done

layouts: $(VENV)/.product
	$(BIN)/python -m psds_protocol.generate firmware/psds_node/layout.py

bench: $(VENV)/.dev
	@status=0; for script in host/benchmarks/bench_*.py; do \
		echo "== $$script"; $(BIN)/python $$script || status=1; done; exit $$status

bench-pico: $(VENV)/.dev
	@$(BIN)/python -m hil_tests.pico.bench

soak: $(VENV)/.dev
	@$(BIN)/python -m hil_tests.soak

wheel: $(VENV)/.dev
	$(BIN)/python -m build --wheel

mip: $(VENV)/.product
	@$(BIN)/python -m psds.flashing.mip dist/mip

clean:
	rm -rf $(VENV) dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(PIP) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(PIP) -e '.[dev]'
	@touch $@ $(VENV)/.product

# Each port's stubs redefine the standard library, so each gets its own folder.
$(VENV)/stubs/%: | $(BIN)/python
	$(PIP) --target $@ 'micropython-$*-stubs==1.29.*'
