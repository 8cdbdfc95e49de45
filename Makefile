ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
# Many tests start Python, which would compile the package each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs notebooks builtin

demo: .venv/installed
	$(BIN)/falldl demo

test: .venv/installed
	$(PYTEST) -m "not slow"

test-slow: .venv/installed
	$(PYTEST) -m slow

lint: .venv/installed
	$(BIN)/pip install -q -c constraints.txt -e ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/pip install -q -c constraints.txt -e ".[docs]"
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Runs them, and stores what they show.
notebooks: .venv/installed
	$(BIN)/python -m tests.test_notebooks

# Needs the datasets that the two configs name.
builtin: model-builtin model-builtin-wrist

model-%: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/falldl fit --config $(subst -,_,$*).yaml --out runs/$* --overwrite
	$(BIN)/falldl export runs/$*
	cp runs/$*/export/model.int8.onnx falldl/runtime/$*.onnx
	cp runs/$*/export/model.onnx falldl/runtime/$*.float.onnx
	$(BIN)/python -m falldl.training.pretrained.generator runs/$* falldl/runtime/$*.sketch.npz

# torch goes first, so that nothing else picks its version. TORCH_INDEX may name an index of CPU builds.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt torch $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX))
	$(BIN)/pip install -q -c constraints.txt -e ".[test]"
	touch $@
