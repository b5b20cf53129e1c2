#!/bin/sh
# Install the programs in which some tests open the outputs, and Graphviz, which draws the notebooks' models.
# Without the first two, those tests skip with a message.
missing=""
command -v chromium >/dev/null || command -v google-chrome >/dev/null || missing="$missing chromium"
command -v soffice >/dev/null || missing="$missing libreoffice-calc"
command -v dot >/dev/null || missing="$missing graphviz"
[ -z "$missing" ] && exit 0

export DEBIAN_FRONTEND=noninteractive
# shellcheck disable=SC2086
{ apt-get update && apt-get install --yes --no-install-recommends $missing; } >/dev/null 2>&1 ||
    echo "Could not install$missing. Install that with your own package manager." >&2
