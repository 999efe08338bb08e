#!/bin/sh
# Installs the named packages if apt can be used without a password. Otherwise it does nothing.
# Debian starts the service that a package brings. Those named in IDLE_SERVICES are left off.
set -eu

[ $# -gt 0 ] && command -v apt-get >/dev/null || exit 0

as_root=
if [ "$(id -u)" -ne 0 ]; then
    sudo -n true 2>/dev/null || exit 0
    as_root="sudo -n"
fi

# Each of these fails under some init system, or if the package did not bring the service.
try() {
    $as_root "$@" >/dev/null 2>&1 || true
}

switch_off() {
    for service in $idle; do
        try systemctl unmask --runtime "$service.service"
        try systemctl disable "$service.service"
        try invoke-rc.d "$service" stop
        try update-rc.d "$service" disable
    done
}

idle=
trap switch_off EXIT
trap 'exit 1' HUP INT TERM
for service in ${IDLE_SERVICES:-}; do
    # A service that exists already is its owner's.
    if [ ! -e "/etc/init.d/$service" ] && ! systemctl cat "$service.service" >/dev/null 2>&1; then
        idle="$idle $service"
        # So that it does not listen even for a moment.
        try systemctl mask --runtime "$service.service"
    fi
done

echo "Installing with apt: $*"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
