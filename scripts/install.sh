#!/bin/sh
# Install the package and its development tools into .venv, with the first Python of 3.12 or later that can be found.
set -eu

usable() {
    "$1" -c 'import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

find_python() {
    pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
    for python in python3.12 python3.13 python3 python python3.14 \
        "$pyenv_root"/versions/3.1[2-9]*/bin/python "$pyenv_root"/versions/*/bin/python; do
        if usable "$python"; then
            echo "$python"
            return
        fi
    done
    echo "bayes_epi needs Python 3.12 or later, with its venv module, and none is on PATH or under pyenv." >&2
    echo "Get one from python.org, from your package manager, or with: pyenv install 3.12" >&2
    return 1
}

if ! usable .venv/bin/python; then
    python=$(find_python)
    "$python" -m venv --clear .venv
fi
.venv/bin/python -m pip install --quiet --disable-pip-version-check uv
# Bytecode makes every later start three times quicker. pip is the fallback, as uv does not read pip's settings.
.venv/bin/python -m uv pip install --quiet --compile-bytecode --python .venv/bin/python -c constraints.txt -e '.[dev]' ||
    .venv/bin/python -m pip install --quiet -c constraints.txt -e '.[dev]'
