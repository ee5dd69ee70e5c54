# Every target makes the virtual environment and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
REPORT := PYTHONPATH=benchmarks $(BIN)/python

.PHONY: demo test test-slow test-install lint doc bench papers accuracy accuracy-public accuracy-peers

demo: $(VENV)/.core
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup -q

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup -q -m "slow or thorough"

# Builds the packages, and tries them on the oldest and newest Python and dependencies.
test-install: $(VENV)/.test
	$(BIN)/python tools/check_install.py

doc: $(VENV)/.doc
	$(BIN)/sphinx-build -q -W --keep-going doc doc/_build/html

# The R peers are ashr, and Debian's r-cran-mixsqp, r-cran-fdrtool and libopenblas0-pthread.
# benchmarks/run.py lists the names for ONLY, and the variables that choose sizes and scenarios.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ONLY)

papers: $(VENV)/.core
	$(REPORT) benchmarks/papers/run.py doc/papers.rst

accuracy: $(VENV)/.core
	$(REPORT) benchmarks/accuracy/run.py simulated doc/accuracy.rst

accuracy-public: $(VENV)/.core
	$(REPORT) benchmarks/accuracy/run.py public doc/real_tables.rst

# Needs R, with the packages that benchmarks/accuracy/peers.R calls. ONLY picks some of its methods.
accuracy-peers: $(VENV)/.core
	$(REPORT) benchmarks/accuracy/record_peers.py $(ONLY)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy skeb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,plot,fast,dask]"
	touch $@

$(VENV)/.bench: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[fast,dask]" statsmodels
	touch $@

$(VENV)/.doc: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[doc,dask]"
	touch $@
