PYTHON ?= python3
BIN := .venv/bin
CXX_SOURCES := $(wildcard csrc/*/*.cpp csrc/*/*.hpp)
CXX_TESTS := $(wildcard tests/*/*.cpp)

.PHONY: demo test lint format bench clean

demo: .venv/built
	$(BIN)/dpcfast demo

# The matrices are small: more BLAS threads only wait for each other.
test: .venv/built .venv/extra-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

lint: .venv/built .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES) $(CXX_TESTS)

format: .venv/extra-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES) $(CXX_TESTS)

# The baselines get BLAS's best kernel, whatever the environment pins.
bench: .venv/built .venv/extra-test
	@$(MAKE) --no-print-directory .venv/extra-peers || echo "Going on without the peers"
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		$(BIN)/pytest benchmarks --benchmark-enable --benchmark-columns=min,median,max

clean:
	rm -rf .venv build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: pyproject.toml CMakeLists.txt $(CXX_SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# Installing ".[extra]" would compile the core again, so pass pip the extra's own list.
.venv/extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
