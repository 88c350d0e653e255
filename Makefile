# `make demo` and `make test` need only Python 3.11 or later and a C compiler. They install into .venv.
PYTHON ?= python3
EXTRAS ?= test
BIN := .venv/bin
INSTALLED := .venv/installed-$(EXTRAS)
C_FILES := $(shell find c_kernel hil host tests -name '*.[ch]' -o -name '*.ino')

.PHONY: demo test lint install presets clean

demo: .venv/installed
	@$(BIN)/bms demo

install: .venv/installed

test: $(INSTALLED)
	$(BIN)/pytest -q -n auto

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict bms_core host
	clang-format --dry-run --Werror $(C_FILES)
	cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,style,portability --inline-suppr \
		-I c_kernel $(filter %.c,$(C_FILES))

# Refits the preset cells. BMS_DATA is the folder of measured data.
presets: .venv/installed
	$(BIN)/python tools/make_presets.py $(BMS_DATA)

clean:
	rm -rf .venv build dist *.egg-info bms_core/*.so host/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

# A change to the C needs a rebuild. numba sees changes only in a function's own file, so its cache goes too.
SOURCES := pyproject.toml setup.py $(filter-out tests/%,$(C_FILES)) $(wildcard bms_core/reference/*.py)

.venv/installed: $(SOURCES) | $(BIN)/python
	find bms_core -name '*.nb[ic]' -delete
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@
