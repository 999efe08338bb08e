#!/bin/sh
# Installs Java and Maven if they are missing and apt can be used without a password.
# Otherwise it does nothing: `zoolander` itself says what it lacks, and how to install it.
set -eu

packages=
command -v java >/dev/null || [ -x "${JAVA_HOME:-}/bin/java" ] || packages=default-jre-headless
command -v mvn >/dev/null || [ -n "${ZOOLANDER_ZOOKEEPER_HOME:-}" ] || packages="$packages maven"
[ -n "$packages" ] && command -v apt-get >/dev/null || exit 0

as_root=
if [ "$(id -u)" -ne 0 ]; then
    sudo -n true 2>/dev/null || exit 0
    as_root="sudo -n"
fi

echo "Installing with apt: $packages"
$as_root apt-get update -qq
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages
