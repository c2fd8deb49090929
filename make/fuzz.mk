# Runs each target of tests/fuzz for FUZZ_SECONDS. FUZZ names some: FUZZ="manager_log manager_wire".
# A corpus grows from run to run in the build directory, from tests/fuzz/seeds/NAME if that exists.
FUZZ ?= $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_SECONDS ?= 3
FUZZ_BUILD ?= build-fuzz

.PHONY: fuzz
fuzz:
	@scripts/setup build test fuzz
	@cmake -S . -B $(FUZZ_BUILD) -G Ninja --log-level=WARNING -DCMAKE_C_COMPILER=clang \
		-DMADANG_TESTS=ON -DMADANG_SANITIZE=fuzzer-no-link,address,undefined >/dev/null
	@cmake --build $(FUZZ_BUILD) -j $(JOBS) --target $(addprefix fuzz_,$(FUZZ))
	@tests/fuzz/run $(FUZZ_BUILD) $(FUZZ_SECONDS) $(FUZZ)
