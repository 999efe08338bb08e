#!/bin/sh
# Installs gcc, and the headers of the named Python if it is the system's, if they are missing and
# apt can be used without a password. Otherwise it does nothing, and the sidecars are interpreted.
set -eu

packages=
[ -n "${CC:-}" ] || command -v cc >/dev/null || packages="gcc libc6-dev"
include=$("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')
case $include in
/usr/include/*) [ -e "$include/Python.h" ] || packages="$packages ${include##*/}-dev" ;;
esac
# shellcheck disable=SC2086
sh "$(dirname "$0")/apt-install.sh" $packages
