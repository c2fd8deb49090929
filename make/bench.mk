# Every benchmark, as one Markdown table. BENCH names some of the directories under bench/.
BENCH ?= $(patsubst bench/%/run,%,$(wildcard bench/*/run))

.PHONY: bench
bench:
	@scripts/setup build bench
	$(call cmake_build,-DMADANG_BENCH=ON)
	@printf '| Work | Madang | Peer | Ratio | Target |\n|---|---|---|---|---|\n'
	@set -e; for name in $(BENCH); do bench/$$name/run $(BUILD); done
