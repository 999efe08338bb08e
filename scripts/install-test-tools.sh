#!/bin/sh
# Installs the programs that only the tests run. A test whose program is still missing fails.
set -eu

packages=
for need in go:golang-go ip:iproute2 mount:mount mvn:maven ps:procps unshare:util-linux; do
    command -v "${need%:*}" >/dev/null || packages="$packages ${need#*:}"
done
# shellcheck disable=SC2086
sh "$(dirname "$0")/apt-install.sh" $packages
