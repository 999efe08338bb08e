#!/bin/sh
# Installs the programs that only the tests run. A test whose program is still missing fails.
set -eu

# haproxy is there, and a user's PATH may not be.
PATH=$PATH:/usr/sbin

# Each argument is PROGRAM:PACKAGE.
install_missing() {
    packages=
    for need in "$@"; do
        command -v "${need%:*}" >/dev/null || packages="$packages ${need#*:}"
    done
    # shellcheck disable=SC2086
    IDLE_SERVICES="haproxy prometheus" sh "$(dirname "$0")/apt-install.sh" $packages
}

install_missing go:golang-go haproxy:haproxy ip:iproute2 mount:mount mvn:maven \
    prometheus:prometheus promtool:prometheus ps:procps unshare:util-linux
# For releases whose package prometheus, unlike Debian 12's, does not bring it.
install_missing promtool:promtool
