# A thin front for CMake. Each target installs what it needs first; see scripts/setup.
BUILD ?= build
JOBS ?= $(shell nproc 2>/dev/null || echo 2)
CMAKE_FLAGS ?=
VENV ?= build/venv
CTEST_FLAGS ?=
PYTEST_FLAGS ?=
# Most tests wait more than they compute, but each has a store's worth of memory.
TEST_JOBS ?= 4

# $(call cmake_build,FLAGS): configure $(BUILD) and build all of it.
define cmake_build
	@cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING $(1) $(CMAKE_FLAGS) >/dev/null
	@cmake --build $(BUILD) -j $(JOBS)
endef

.PHONY: all run test test-programs clean

all:
	@scripts/setup build
	$(call cmake_build,)

run: all
	@$(BUILD)/bin/madang demo

test-programs:
	@scripts/setup build test
	$(call cmake_build,-DMADANG_TESTS=ON)

test: test-programs
	@scripts/venv $(VENV) tests/requirements.txt
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure $(CTEST_FLAGS)
	MADANG_BUILD=$(abspath $(BUILD)) $(VENV)/bin/python -m pytest -q -n $(TEST_JOBS) $(PYTEST_FLAGS)

clean:
	rm -rf build build-*

include $(wildcard make/*.mk)
