# Tests that need real DAX devices, NUMA nodes or DMA. CASES names some of tests/guest/cases.
CASES ?=
CASE_FLAGS ?=

.PHONY: test-guest
test-guest: test-programs
	@scripts/setup guest
	MADANG_BUILD=$(abspath $(BUILD)) tests/guest/run $(CASE_FLAGS) $(CASES)
	$(if $(CASES),,MADANG_BUILD=$(abspath $(BUILD)) tests/guest/run-pair $(CASE_FLAGS))
