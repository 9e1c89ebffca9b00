#!/bin/sh
# Installed as /usr/local/bin/hems-pv. Runs the commands that touch the service's files as the
# service's user: a file that root left in the state directory would lock the service out.
set -eu

PROGRAM=/opt/hems-pv/venv/bin/hems-pv
CONFIG=/etc/hems-pv/hems-pv.toml
ACCOUNT=hems-pv

case ${1-} in
    init | check | run | status | import | export | forget) ;;
    *) exec "$PROGRAM" "$@" ;;
esac

if [ "$(id -u)" -ne 0 ]; then
    for word in "$@"; do
        case $word in
            "$CONFIG" | --config="$CONFIG") own=no && break ;;
            --config | --config=* | -h | --help) own=yes ;;
        esac
    done
    if [ "${own-no}" = yes ] || [ "$(id -un)" = "$ACCOUNT" ]; then
        exec "$PROGRAM" "$@"
    fi
    if ! command -v sudo >/dev/null; then
        echo "hems-pv: $1 needs the service's files; run it as root" >&2
        exit 2
    fi
    exec sudo -- "$0" "$@"
fi

case $1 in
    init) umask 022 && exec "$PROGRAM" "$@" ;;
    # The files that these two are given lie in a home directory, closed to the service's user.
    import) rights=+dac_read_search ;;
    export) rights=+dac_override ;;
    *) rights=-dac_override ;;
esac

HOME=/var/lib/hems-pv exec setpriv --reuid "$ACCOUNT" --regid "$ACCOUNT" --init-groups \
    --inh-caps "$rights" --ambient-caps "$rights" -- "$PROGRAM" "$@"
