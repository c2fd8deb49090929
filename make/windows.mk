# Pages, arenas and replicas for Windows: madang-mem.dll built with MinGW, and tested under Wine.
WINDOWS_CC ?= x86_64-w64-mingw32-gcc-posix
WINE ?= wine
WINDOWS_BUILD ?= $(BUILD)/windows

# MinGW checks formats against the old runtime's printf, which is not the one that is linked.
windows_flags = -std=gnu17 -O1 -Wall -Wextra -Werror -Wno-format -Wno-missing-field-initializers \
	-D__USE_MINGW_ANSI_STDIO=1 -D_WIN32_WINNT=0x0601 -Iinclude -Isrc -static -pthread
windows_sources = src/os/text.c src/mem/log.c src/mem/pages.c \
	$(wildcard src/os/windows/*.c src/mem/arena/*.c src/mem/replica/*.c)
windows_headers = $(wildcard include/madang/*.h src/os/*.h src/mem/*.h src/mem/*/*.h \
	tests/windows/*.h tests/unit/pages/*.h tests/unit/arena/*.h tests/unit/replica/*.h)
windows_tests = windows/test_back_end unit/pages/test_map unit/replica/test_rules \
	unit/replica/test_properties $(addprefix unit/arena/test_,allocate regions threads)
windows_programs = $(windows_tests:%=$(WINDOWS_BUILD)/%.exe)
windows_libraries = $(WINDOWS_BUILD)/release/madang-mem.dll $(WINDOWS_BUILD)/debug/madang-mem.dll

.PHONY: test-windows windows-files
test-windows:
	@scripts/setup windows
	@$(MAKE) --no-print-directory -j $(JOBS) windows-files
	WINE=$(WINE) tests/windows/run $(WINDOWS_BUILD) $(windows_programs)

windows-files: $(windows_libraries) $(windows_programs)

$(WINDOWS_BUILD)/%/madang-mem.dll: $(windows_sources) $(windows_headers)
	@mkdir -p $(@D)
	@$(WINDOWS_CC) $(windows_flags) $(if $(filter release,$*),-O2 -DNDEBUG) -shared -o $@ \
		$(windows_sources) -Wl,--version-script=src/mem/madang-mem.map

$(WINDOWS_BUILD)/%.exe: tests/%.c $(WINDOWS_BUILD)/release/madang-mem.dll
	@mkdir -p $(@D)
	@$(WINDOWS_CC) $(windows_flags) -Itests -Itests/windows -o $@ $^
