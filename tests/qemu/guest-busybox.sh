# shellcheck shell=sh
# Starts a machine that has only busybox. Its init sources this.
/bin/busybox --install -s /bin
mkdir -p /dev /proc /sys
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
mkdir /dev/pts
mount -t devpts pts /dev/pts
ip link set lo up
# shellcheck source=tests/qemu/guest.sh
. /guest.sh

# QEMU ends at a reboot. Setting the console waits until its output has left.
halt() {
    stty sane
    reboot -f
}
give_up() { halt; }
