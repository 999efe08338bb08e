#!/bin/bash
# Stands in for `zkServer.sh start-foreground [FILE]` of the binary release, which Maven lacks.
set -eu

if [ "${1:-}" != start-foreground ]; then
    echo "this image's zkServer.sh knows only start-foreground" >&2
    exit 2
fi
config=${2:-zoo.cfg}
[[ $config == */* ]] || config=$ZOOCFGDIR/$config

# Later flags win, so SERVER_JVMFLAGS and JVMFLAGS can each replace the default heap.
exec "$JAVA_HOME/bin/java" "-Dzookeeper.log.dir=$ZOO_LOG_DIR" \
    -classpath "$ZOOCFGDIR:$(dirname "$0")/../lib/*" \
    "-Xmx${ZK_SERVER_HEAP:-1000}m" ${SERVER_JVMFLAGS:-} ${JVMFLAGS:-} \
    org.apache.zookeeper.server.quorum.QuorumPeerMain "$config"
