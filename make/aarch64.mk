# Cross-builds the product for aarch64, and runs its unit tests under qemu-user.
AARCH64_BUILD ?= build-aarch64
aarch64_sysroot = $(abspath $(AARCH64_BUILD))/sysroot

.PHONY: test-aarch64
test-aarch64:
	@scripts/setup build aarch64
	@scripts/sysroot $(aarch64_sysroot) arm64 $$(grep -e '-dev$$' packaging/packages/build.txt) \
		libcmocka-dev
	@cmake -S . -B $(AARCH64_BUILD) -G Ninja --log-level=WARNING --toolchain cmake/Aarch64.cmake \
		-DCMAKE_SYSROOT=$(aarch64_sysroot) -DMADANG_TESTS=ON -DCMAKE_BUILD_TYPE=None \
		-DCMAKE_C_FLAGS=-O1 $(CMAKE_FLAGS) >/dev/null
	@cmake --build $(AARCH64_BUILD) -j $(JOBS) --target madang madang_shared madang_mem_shared \
		madang_malloc_shared tests/unit/all
	ctest --test-dir $(AARCH64_BUILD)/tests/unit -L unit -j $(JOBS) --output-on-failure
