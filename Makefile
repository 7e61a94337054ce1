# Every target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# The versions that we tested. `make CONSTRAINTS=` installs the newest instead.
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin

pinned := $(addprefix --constraint ,$(CONSTRAINTS))
# uv is quicker, but does not read pip's settings, which a company's mirror may rely on.
install = $(BIN)/uv pip install --compile-bytecode --python $(BIN)/python $(pinned) \
	$(addprefix --build-constraints ,$(CONSTRAINTS)) $(1) || $(BIN)/pip install $(pinned) $(1)

.PHONY: demo test quick lint stack bench constraints

demo: $(VENV)/.run
	$(BIN)/volstream demo $(if $(shell [ -t 0 ] && echo terminal),,--once) $(ARGS)

# A third process fills the time that the system tests spend waiting for servers.
test: $(VENV)/.develop
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

# No servers, and nothing slow: tests/conftest.py has the rule.
quick: $(VENV)/.develop
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --ignore tests/system \
		-m 'not slow' $(ARGS)

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

stack: $(VENV)/.train
	$(BIN)/python -m deploy.local.stack $(ARGS)

# `particles` asks for an old NumPy, but runs on ours.
bench: $(VENV)/.bench
	$(call install,--no-deps particles==0.4)
	$(BIN)/python -m benchmarks $(DATA) $(ARGS)

# Pins new dependencies and keeps the other versions. ARGS=--upgrade takes the newest of all.
constraints: | $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --group install --universal \
		--python-version 3.11 --quiet --no-annotate --output-file constraints.txt \
		--custom-compile-command 'make constraints' $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "volstream needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check $(pinned) uv

extras.run :=
extras.train := [train]
extras.develop := [train,test,lint]
extras.bench := [train,test,bench]

$(addprefix $(VENV)/.,run train develop bench): $(VENV)/.%: pyproject.toml $(CONSTRAINTS) | $(BIN)/uv
	$(call install,--editable '.$(extras.$*)')
	touch $@
