PYTHON ?= python3
BIN := .venv/bin
CXX_SOURCES := $(wildcard csrc/*/*.?pp csrc/*/*/*.?pp)
CXX_TESTS := $(wildcard tests/*/*.cpp)
SANITIZED := build/sanitize
BUILD_TOOLS := build/tools
JAX_SYSID := build/jax-sysid

.PHONY: demo test studies sanitize release wheels test-windows test-arm lint format bench docs clean

demo: .venv/built
	$(BIN)/dpcfast demo

# The matrices are small: more BLAS threads only wait for each other. Many tests start a new
# interpreter, which would compile the package again wherever Python may not cache it.
test: .venv/built .venv/extra-test
	$(BIN)/python -m compileall -q dpcfast
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=logical --maxprocesses=8 --dist=loadfile -m "not study"

studies: .venv/built .venv/extra-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m study

release:
	PYTHON=$(PYTHON) .ci/release

wheels:
	.ci/wheels

test-windows test-arm:
	.ci/foreign-tests $(@:test-%=%)

# Python is not instrumented: it needs the run-times loaded first, and it never frees everything.
# A report ends the process, so pytest must not capture it. The plants get bounds checks too,
# with a cache of their own.
sanitize: .venv/built .venv/extra-test $(BUILD_TOOLS)/installed
	$(BUILD_TOOLS)/bin/cmake -S . -B $(SANITIZED) -G Ninja --log-level=WARNING \
		-DDPC_SANITIZE=ON -DCMAKE_BUILD_TYPE=None \
		-DCMAKE_MAKE_PROGRAM="$(abspath $(BUILD_TOOLS))/bin/ninja" \
		-DPython_EXECUTABLE="$(abspath $(BIN))/python" \
		-Dpybind11_DIR="$$($(BUILD_TOOLS)/bin/python -m pybind11 --cmakedir)"
	$(BUILD_TOOLS)/bin/cmake --build $(SANITIZED)
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
		NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(abspath $(SANITIZED))/numba" \
		DPCFAST_SANITIZED=$(SANITIZED) OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest -p tests.sanitized --capture=sys tests

lint: .venv/built .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir build/mypy-windows
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES) $(CXX_TESTS)

format: .venv/extra-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES) $(CXX_TESTS)

# The baselines get BLAS's best kernel, whatever the environment pins.
bench: .venv/built .venv/extra-test
	@$(MAKE) --no-print-directory --keep-going .venv/extra-peers $(JAX_SYSID)/installed || echo "Going on without the peers"
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		$(BIN)/pytest benchmarks --benchmark-enable --benchmark-columns=min,median,max

docs: .venv/extra-docs
	$(BIN)/mkdocs build --strict

clean:
	rm -rf .venv build

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BUILD_TOOLS)/installed:
	$(PYTHON) -m venv $(BUILD_TOOLS)
	$(BUILD_TOOLS)/bin/pip install --quiet cmake ninja pybind11
	touch $@

# It needs an older SciPy than dpcfast does.
$(JAX_SYSID)/installed:
	$(PYTHON) -m venv $(JAX_SYSID)
	$(JAX_SYSID)/bin/pip install --quiet "jax-sysid>=1.1,<1.2"
	touch $@

.venv/built: pyproject.toml CMakeLists.txt $(CXX_SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# Installing ".[extra]" would compile the core again, so pass pip the extra's own list.
.venv/extra-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
