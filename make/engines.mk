# Tests with the real inference engines, on the CPU. The first run downloads about 3 GB.
ENGINES ?= lmcache sglang vllm
ENGINES_HOME ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/madang/engines

# $(call in_engine,NAME): that engine's Python, with this build's packages and without a network.
in_engine = MADANG_BUILD=$(abspath $(BUILD)) PYTHONPATH=$(abspath $(BUILD))/python:$(CURDIR)/tests \
	tests/engines/offline $(ENGINES_HOME)/$(1)/bin/python

.PHONY: test-engines bench-first-token chunk-peers

test-engines: $(ENGINES:%=test-engine-%)

test-engine-%: test-programs
	@tests/engines/install $(ENGINES_HOME) $*
	$(call in_engine,$*) -m pytest --timeout 1800 tests/engines/test_$**.py $(PYTEST_FLAGS)

bench-first-token: test-programs
	@tests/engines/install $(ENGINES_HOME) vllm
	@$(call in_engine,vllm) -m engines.first_token

# Mooncake Store and vineyard, which bench/chunks uses once they are there.
chunk-peers:
	@tests/engines/install $(ENGINES_HOME) peers
