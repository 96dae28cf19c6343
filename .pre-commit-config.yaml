# The tools come from .venv, which `make lint` fills, so they are those that CI runs.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: layers
        name: order of the layers
        entry: .venv/bin/lint-imports
        language: system
        files: ^src/
        pass_filenames: false
