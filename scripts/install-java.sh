#!/bin/sh
# Installs Java and Maven if they are missing and apt can be used without a password.
# Otherwise it does nothing: `zoolander` itself says what it lacks, and how to install it.
set -eu

packages=
command -v java >/dev/null || [ -x "${JAVA_HOME:-}/bin/java" ] || packages=default-jre-headless
command -v mvn >/dev/null || [ -n "${ZOOLANDER_ZOOKEEPER_HOME:-}" ] || packages="$packages maven"
# shellcheck disable=SC2086
sh "$(dirname "$0")/apt-install.sh" $packages
