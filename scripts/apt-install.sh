#!/bin/sh
# Installs the named packages if apt can be used without a password. Otherwise it does nothing.
set -eu

[ $# -gt 0 ] && command -v apt-get >/dev/null || exit 0

as_root=
if [ "$(id -u)" -ne 0 ]; then
    sudo -n true 2>/dev/null || exit 0
    as_root="sudo -n"
fi

echo "Installing with apt: $*"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
