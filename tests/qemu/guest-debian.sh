# shellcheck shell=bash
# What the scripts inside the machines with systemd share.
# shellcheck source=tests/qemu/guest.sh
. /guest.sh
# shellcheck disable=SC2034 # for those scripts
config=/etc/rtugate/rtugate.toml

give_up() {
    dmesg | tail -n 20
    journalctl --unit rtugate --no-pager --lines 40
    exit 1
}
property() { systemctl show --value --property "$1" rtugate; }
has() { [ "$(property "$1")" = "$2" ]; }
# journal_has MATCH TEXT
journal_has() { journalctl --unit rtugate --output cat "$1" | grep "$2" >/dev/null; }
