# Every target sets up what it needs: a virtual environment, and Java, Maven and gcc where apt can.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# 0 leaves the sidecars interpreted, and 1 fails without a C compiler. Unset, one is used if found.
COMPILE ?= $(ZOOLANDER_COMPILE)
COMPILED = ZOOLANDER_COMPILE=$(COMPILE) $(BIN)/python -m scripts.compiled
INSTALL := ZOOLANDER_COMPILE=0 $(BIN)/pip install --quiet --disable-pip-version-check \
	--constraint constraints.txt
# $(call tier,pytest,markers) runs a tier, with the files marked `parallel` two at a time. ARGS may
# select tests of one kind only, so with ARGS all run in turn.
tier = $(if $(ARGS),$(1) -m "$(2)" $(ARGS),\
	$(1) -m "$(2) and not parallel" && $(1) -m "$(2) and parallel" -n 2 --dist loadfile)

.PHONY: help demo test test-slow test-apps test-long bench bench-faults bench-reads bench-day bench-operator bench-observe test-tools e2e e2e-tests crds lint format java compiler haproxy clean

help:
	@echo "make demo             watch a pausing ZooKeeper grow to meet its objective (two minutes)"
	@echo "make test             run the quicker tests, in under ten minutes; ARGS goes to pytest"
	@echo "make test-slow        the slower tests, most of them on real stores; CI runs them too"
	@echo "make test-apps        Kafka, BookKeeper, Spark and real clients, unmodified; needs npm"
	@echo "make test-long        the long fault runs, simulations and comparisons with plain stores"
	@echo "make bench            measure it beside its peers; ARGS goes to zoolander bench"
	@echo "make bench-faults     time what clients see when a store or the sequencer dies"
	@echo "make bench-reads      compare the read policies auto and race on three ZooKeepers"
	@echo "make bench-day        a day of load in twelve minutes, on stores that the loop sizes"
	@echo "make bench-operator   the operator's CPU time for 100 calm stores, on a cluster"
	@echo "make bench-observe    the delay that observe adds, and whether its forecast holds"
	@echo "make e2e              run the tests on a real Kubernetes cluster (see tests/e2e/README.md)"
	@echo "make crds             generate the CRD from the model"
	@echo "make lint             ruff, mypy and the import contracts"
	@echo "make format           format the code"
	@echo "make clean            remove the virtual environment and the tools' caches"
	@echo "COMPILE=0             with demo, test* or bench*: leave the sidecars interpreted"

demo: $(VENV)/.runtime java compiler
	$(COMPILED) $(BIN)/zoolander demo $(ARGS)

test: $(VENV)/.dev test-tools compiler
	$(COMPILED) $(BIN)/pytest $(ARGS)

test-slow: $(VENV)/.dev test-tools compiler
	$(call tier,$(COMPILED) $(BIN)/pytest,slow and not long)

test-apps: $(VENV)/.dev test-tools compiler
	@command -v npm >/dev/null || sh scripts/apt-install.sh npm
	@command -v cc >/dev/null || sh scripts/apt-install.sh gcc libc6-dev
	@[ -e /usr/include/zookeeper/zookeeper.h ] || sh scripts/apt-install.sh libzookeeper-mt-dev
	$(COMPILED) $(BIN)/pytest -m apps $(ARGS)

test-long: $(VENV)/.dev test-tools compiler
	$(COMPILED) $(BIN)/pytest -m long --capture=no $(ARGS)

bench: $(VENV)/.dev java compiler haproxy
	$(COMPILED) $(BIN)/zoolander bench $(ARGS)

bench-observe: $(VENV)/.dev java compiler haproxy
	$(COMPILED) $(BIN)/python -m benchmarks.observe $(ARGS)

bench-faults: $(VENV)/.dev java compiler
	$(COMPILED) $(BIN)/python -m benchmarks.faults $(ARGS)

bench-reads: $(VENV)/.dev java compiler
	$(COMPILED) $(BIN)/python -m benchmarks.read_policies

bench-day: $(VENV)/.dev java compiler
	@command -v tc >/dev/null || sh scripts/apt-install.sh iproute2
	$(COMPILED) $(BIN)/python -m benchmarks.day $(ARGS)

bench-operator: $(VENV)/.dev java compiler
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.e2e.cluster run -- $(BIN)/python -m benchmarks.operator_cpu

e2e: $(VENV)/.dev java compiler
	$(BIN)/python -m tests.e2e.cluster run -- $(MAKE) --no-print-directory e2e-tests

e2e-tests: # What `e2e` runs once its cluster is up.
	$(call tier,$(BIN)/pytest tests/e2e,not long)

crds: $(VENV)/.runtime
	$(BIN)/python -m zoolander.kube.crd > crds/storeslos.yaml
	cp crds/storeslos.yaml charts/zoolander/files/

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

java:
	@sh scripts/install-java.sh

compiler: | $(BIN)/pip
	@[ "$(COMPILE)" = 0 ] || sh scripts/install-compiler.sh $(BIN)/python

haproxy:
	@PATH=$$PATH:/usr/sbin; command -v haproxy >/dev/null || \
		IDLE_SERVICES=haproxy sh scripts/apt-install.sh haproxy

test-tools: java
	@sh scripts/install-test-tools.sh

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: name one, as in make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[compile]'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.runtime
