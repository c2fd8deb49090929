# What .ci/run does besides `make test`: the linters, and the tests again under sanitizers.
.PHONY: lint test-asan test-tsan

lint:
	@scripts/setup build test bench ci
	@scripts/venv $(VENV) tests/requirements.txt scripts/requirements.txt
	@cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DMADANG_TESTS=ON -DMADANG_BENCH=ON \
		$(CMAKE_FLAGS) >/dev/null
	@PATH="$(abspath $(VENV))/bin:$$PATH" JOBS=$(JOBS) scripts/lint $(BUILD) $(LINTERS)

# -O1 compiles in half the time. Tests that no sanitizer can tell anything about say so themselves.
sanitized = -DCMAKE_BUILD_TYPE=None '-DCMAKE_C_FLAGS=-O1 -g1' $(CMAKE_FLAGS)

test-asan:
	@$(MAKE) --no-print-directory test BUILD=build-asan \
		CMAKE_FLAGS="$(sanitized) -DMADANG_SANITIZE=address,undefined"

# With clang, because gcc's ThreadSanitizer refuses fences.
test-tsan:
	@scripts/setup ci
	@$(MAKE) --no-print-directory test BUILD=build-tsan \
		CMAKE_FLAGS="$(sanitized) -DMADANG_SANITIZE=thread -DCMAKE_C_COMPILER=clang"
