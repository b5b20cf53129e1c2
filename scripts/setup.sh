#!/bin/sh
# Make .venv and install bayesrisk into it. Usage: scripts/setup.sh [extras]
set -eu
cd "$(dirname "$0")/.."

suits() {
    "$1" -c 'import sys, venv; sys.exit(not (3, 12) <= sys.version_info[:2] <= (3, 14))' >/dev/null 2>&1
}

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for version in 3.12 3.13 3.14; do
        # A pyenv shim on the PATH fails unless its version is selected, so look behind it too.
        echo "python$version"
        for python in "$pyenv_root/versions/$version"*/bin/python3; do echo "$python"; done
        for folder in /usr/local/bin /usr/bin /opt/homebrew/bin; do echo "$folder/python$version"; done
    done
    printf '%s\n' python3 python /usr/local/bin/python3 /usr/bin/python3
}

create() {
    candidates | while IFS= read -r python; do
        suits "$python" || continue
        echo "Creating .venv with $("$python" --version)"
        "$python" -m venv --clear .venv >/dev/null 2>&1 && break
        # Debian's Python comes without ensurepip. Any other pip can fill the environment instead.
        if "$python" -m venv --clear --without-pip .venv; then
            for other in "$python" python3 python; do
                "$other" -m pip --python .venv/bin/python install --quiet pip 2>/dev/null && break 2
            done
        fi
        echo "$python cannot make an environment with pip. On Debian or Ubuntu, install its python3-venv package." >&2
    done
}

ready() {
    suits .venv/bin/python && .venv/bin/python -m pip --version >/dev/null 2>&1
}

ready || create || true
if ! ready; then
    cat >&2 <<'MESSAGE'
bayesrisk needs Python 3.12, 3.13 or 3.14 with its venv module, and none was found.
Install one, for example with 'pyenv install 3.12', 'apt install python3.12-venv' or
'brew install python@3.12'. If you have one elsewhere, name it: make demo PYTHON=/path/to/python
MESSAGE
    exit 1
fi

# Install again only if the requirements, or the checkout's place, have changed.
stamp=".venv/installed-${1:-base}"
wanted="$(pwd) $(cat pyproject.toml constraints.txt | cksum)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing bayesrisk and its libraries. The first time takes a few minutes."
    .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable ".${1:+[$1]}"
    echo "$wanted" >"$stamp"
fi
