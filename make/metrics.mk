# `make test-metrics`: the metrics tests with promtool, which they skip without. It is unpacked from
# Debian's package, because installing that would start a Prometheus server.
PROMTOOL_ROOT = $(abspath $(BUILD))/promtool

.PHONY: test-metrics

$(PROMTOOL_ROOT)/usr/bin/promtool:
	mkdir -p $(PROMTOOL_ROOT)
	cd $(PROMTOOL_ROOT) && apt-get download -qq prometheus && dpkg-deb -x prometheus_*.deb .

test-metrics: test-programs $(if $(shell command -v promtool),,$(PROMTOOL_ROOT)/usr/bin/promtool)
	@scripts/venv $(VENV) tests/requirements.txt
	PATH="$$PATH:$(PROMTOOL_ROOT)/usr/bin" MADANG_BUILD=$(abspath $(BUILD)) \
		$(VENV)/bin/python -m pytest $(PYTEST_FLAGS) tests/cli/test_metrics.py
