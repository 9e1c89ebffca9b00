#!/bin/sh
# Runs as root inside the virtual machine of test_install.py, where the service is enabled.
set -eu
[ -f /scenario.sh ] || exit 2
trap 'journalctl --unit hems-pv --no-pager --output cat' EXIT
CONFIG=/etc/hems-pv/hems-pv.toml

show() { systemctl show hems-pv --property "$1" --value; }

wait_until() {
    deadline=$(($(date +%s) + 300))
    while [ "$(date +%s)" -lt "$deadline" ]; do
        "$@" && return
        sleep 1
    done
    return 1
}

is() { [ "$(show "$1")" = "$2" ]; }
is_not() { ! is "$@"; }
as_pi() { runuser -u pi -- "$@"; }

wait_until is ActiveState active
[ "$(stat -c %U "/proc/$(show MainPID)")" = hems-pv ]
echo "passed: starts at boot, unprivileged"

wait_until is_not WatchdogTimestampMonotonic "$(show WatchdogTimestampMonotonic)"
echo "passed: feeds the watchdog"

wait_until as_pi hems-pv status
echo "passed: reports its status through the broker"

# The same unit, with a probe in place of the daemon.
sed -e 's|^Type=.*|Type=oneshot|' -e '/^Restart/d' \
    -e 's|^ExecStart=.*|ExecStart=/opt/hems-pv/venv/bin/python /probe.py|' \
    /etc/systemd/system/hems-pv.service >/run/systemd/system/probe.service
cat >/probe.py <<EOF
import ctypes, os, pathlib, resource, socket
assert ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) >= 0
assert os.nice(19) == 19
resource.setrlimit(resource.RLIMIT_CPU, (600, 600))
pathlib.Path("/proc/self/oom_score_adj").write_text("1000")
assert socket.getaddrinfo("localhost", 1883)
assert not os.access("/var/lib", os.W_OK) and not os.access("/home/pi", os.F_OK)
EOF
systemctl start probe
echo "passed: may read the clock's state and lower a child's priority"

/home/pi/hems-pv/deploy/install.sh
is ActiveState active
echo "passed: runs again after an upgrade"

printf '[Service]\nWatchdogSec=45\nRestartSec=1\n' >/tmp/quick.conf
install -D /tmp/quick.conf /run/systemd/system/hems-pv.service.d/quick.conf
systemctl daemon-reload
systemctl restart hems-pv
kill -STOP "$(show MainPID)"
wait_until is NRestarts 1
wait_until is ActiveState active
echo "passed: is restarted when it hangs"

systemctl stop hems-pv
is Result success
echo "passed: stops cleanly"

echo "nonsense" >>"$CONFIG"
systemctl start hems-pv || true
sleep 5
is ActiveState failed
is ExecMainStatus 2
is NRestarts 0
echo "passed: stays down after a configuration error"

/home/pi/hems-pv/deploy/install.sh --uninstall
is LoadState not-found
echo "passed: uninstalls"
