# Every target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint stack bench

demo: $(VENV)/.run
	$(BIN)/volstream demo $(if $(shell [ -t 0 ] && echo terminal),,--once) $(ARGS)

# A third process fills the time that the system tests spend waiting for servers.
test: $(VENV)/.develop
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

stack: $(VENV)/.train
	$(BIN)/python -m deploy.local.stack $(ARGS)

# `particles` pins an old NumPy, but runs on ours.
bench: $(VENV)/.develop
	$(BIN)/pip install --quiet --no-deps particles==0.4 joblib cloudpickle
	$(BIN)/pip install --quiet cvxcovariance
	$(BIN)/python -m benchmarks $(DATA) $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "volstream needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check uv

extras.run :=
extras.train := [train]
extras.develop := [train,test,lint]

# uv is quicker, but does not read pip's settings, which a company's mirror may rely on.
$(VENV)/.run $(VENV)/.train $(VENV)/.develop: $(VENV)/.%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --compile-bytecode --python $(BIN)/python --editable '.$(extras.$*)' \
		|| $(BIN)/pip install --editable '.$(extras.$*)'
	touch $@
