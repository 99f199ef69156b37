#!/bin/sh
# Installs Chromium and its driver for the tests of the live view, unless they are there.
set -e
command -v chromedriver >/dev/null 2>&1 && exit 0
if ! command -v apt-get >/dev/null 2>&1; then
    echo "error: the tests need Chromium, with chromedriver on PATH; install both" >&2
    exit 1
fi
[ "$(id -u)" = 0 ] && as_root="" || as_root=sudo
echo "Installing chromium and chromium-driver for the tests of the live view" >&2
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
    chromium chromium-driver
