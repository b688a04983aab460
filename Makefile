# Each target sets up what it needs in $(VENV). Python 3.11 or later and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal
KERNEL_TESTS = GPUKRIGE_TEST_DEVICES=cpu $(PYTEST) -m "not slow" tests/engine tests/methods \
	--ignore tests/methods/space_time/test_models.py

.PHONY: demo test test-slow lint docs site notebooks test-bounds test-cuda test-wheel test-release bench on-gpu

demo: $(VENV)/.has-core
	mkdir -p build
	$(BIN)/gpukrige krige examples/terrain.csv --units m --output build/terrain.zarr --overwrite
	$(BIN)/gpukrige plot build/terrain.zarr --relief --no-veil --output build/terrain.png --overwrite

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The examples run first, and rewrite stale output and figures. PAGES=docs/tutorial.md runs only that page's.
docs: $(VENV)/.has-docs
	$(BIN)/python docs/run_examples.py $(PAGES)
	$(MAKE) site

site: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/site

# Set INPLACE=--inplace to refresh the notebooks' stored figures.
notebooks: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --timeout 600 $(INPLACE) notebooks/*.ipynb

test-bounds: $(VENV)/.has-test
	GPUKRIGE_CHECK_BOUNDS=1 $(KERNEL_TESTS)

test-cuda: $(VENV)/.has-test
	bash .ci/test-cuda $(BIN)/python suite host idle

test-wheel: $(VENV)/.has-test
	bash .ci/test-package $(BIN)/python wheel

# The rest of the matrix. The sizes of the kernels' buffers depend on the vector width, so both are checked.
test-release: $(VENV)/.has-test notebooks
	GPUKRIGE_LANES=other GPUKRIGE_CHECK_BOUNDS=1 $(KERNEL_TESTS)
	GPUKRIGE_LANES=other $(KERNEL_TESTS)
	bash .ci/test-cuda $(BIN)/python sanitizers cuda12 cuda13
	$(MAKE) on-gpu REHEARSE=1 PYTHON=$(BIN)/python
	bash .ci/test-package $(BIN)/python versions

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

# For a machine with a card. It installs nothing, so $(PYTHON) must have CuPy, pytest and gpukrige's own needs.
on-gpu:
	$(PYTHON) -m benchmarks.on_gpu $(if $(PART),--part $(PART)) $(if $(OUT),--folder $(OUT)) $(if $(REHEARSE),--rehearse)

# pip's resolver spends many minutes on the S3 packages, so uv installs where it can.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.has-%: PROJECT = --quiet --editable '.$(if $(filter-out core,$*),[$*])'
$(VENV)/.has-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python --compile-bytecode $(PROJECT) || $(BIN)/python -m pip install $(PROJECT)
	touch $@
