# `make run` and `make test` do all their own set-up, given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := app compute models static

.PHONY: run test lint benchmark browser kernels flow-kernels signatures

run: $(VENV)/.installed
	$(BIN)/epiphase serve $(ARGS)

test: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q $(SOURCES)
	$(MAKE) -j2 kernels flow-kernels browser lint
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

kernels: $(VENV)/.installed-test
	$(BIN)/epiphase warm --kernels

# The flows' loops come last in `kernels` and take longest, so a second core starts on them.
flow-kernels: $(VENV)/.installed-test
	$(BIN)/epiphase warm --kernels classic-endemic

# After a change to a compiled function's name or arguments; app/hosting/first_start.py says why.
signatures: $(VENV)/.installed-test
	$(BIN)/python -m epiphase.app.hosting.first_start

# mypy finds the four folders under their installed name through a link.
lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p $(VENV)/typing && ln -sfn "$(CURDIR)" $(VENV)/typing/epiphase
	MYPYPATH=$(VENV)/typing $(BIN)/mypy $(addprefix -p epiphase.,$(SOURCES))

benchmark: $(VENV)/.installed-benchmark browser
	$(BIN)/python -m benchmarks $(ARGS)

browser: $(VENV)/.installed-test
	sh .ci/install-browser $(BIN)

# It is pip that marks a whole environment: without ensurepip, venv leaves a python behind and nothing else.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Epiphase needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { echo "This Python cannot make environments. On Debian or Ubuntu: sudo apt install python3-venv" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# The pins were tested on Python 3.11. Later versions take the newest releases that fit pyproject.toml.
PINS = $$($(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info < (3, 12)))')

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install -q --prefer-binary $(PINS) -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install -q --prefer-binary $(PINS) -e '.[$*]'
	touch $@
