#!/bin/sh
# Check that a wheel, and an install from a git URL of the last commit, each run outside the checkout.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python="$root/.venv/bin/python"
cd "$work"

"$python" -m pip wheel --quiet --no-deps --wheel-dir wheel "$root"
for source in wheel/*.whl "git+file://$root"; do
    rm -rf site
    "$python" -m pip install --quiet --no-deps --target site "$source"
    # The libraries come from .venv, but bayesrisk itself must come from the new install.
    PYTHONPATH="$work/site" "$python" -c 'import bayesrisk; assert "/site/" in bayesrisk.__file__, bayesrisk.__file__'
    PYTHONPATH="$work/site" site/bin/bayesrisk run danish-fire --out out >result.txt
    grep "Expected loss" result.txt
    test -s out/report.html
done
