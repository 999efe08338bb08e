#!/bin/bash
# Stands in for the official image's entry point, and honours the same variables.
set -eu

default_config() {
    printf '%s=%s\n' \
        admin.enableServer "$ZOO_ADMINSERVER_ENABLED" \
        autopurge.purgeInterval "$ZOO_AUTOPURGE_PURGEINTERVAL" \
        autopurge.snapRetainCount "$ZOO_AUTOPURGE_SNAPRETAINCOUNT" \
        dataDir "$ZOO_DATA_DIR" \
        dataLogDir "$ZOO_DATA_LOG_DIR" \
        initLimit "$ZOO_INIT_LIMIT" \
        maxClientCnxns "$ZOO_MAX_CLIENT_CNXNS" \
        standaloneEnabled "$ZOO_STANDALONE_ENABLED" \
        syncLimit "$ZOO_SYNC_LIMIT" \
        tickTime "$ZOO_TICK_TIME"
    # Unquoted: each word of these is one line.
    set -f
    printf '%s\n' ${ZOO_SERVERS:-server.1=localhost:2888:3888;2181} ${ZOO_CFG_EXTRA:-} \
        ${ZOO_4LW_COMMANDS_WHITELIST:+"4lw.commands.whitelist=$ZOO_4LW_COMMANDS_WHITELIST"}
}

writable=("$ZOO_DATA_DIR" "$ZOO_DATA_LOG_DIR" "$ZOO_LOG_DIR")
mkdir -p "${writable[@]}"
if ((EUID == 0)) && [ "$1" = zkServer.sh ]; then
    chown -R 1000 "${writable[@]}"
    exec setpriv --reuid=1000 --regid=1000 --clear-groups "$0" "$@"
fi
[ -f "$ZOO_CONF_DIR/zoo.cfg" ] || default_config >"$ZOO_CONF_DIR/zoo.cfg"
[ -f "$ZOO_DATA_DIR/myid" ] || printf '%s\n' "${ZOO_MY_ID:-1}" >"$ZOO_DATA_DIR/myid"
exec "$@"
