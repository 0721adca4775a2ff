# shellcheck shell=bash
# What both emulation tests need. Source it from the top of the checkout.
# shellcheck source=tests/tools.sh
. tests/tools.sh

work=$PWD/$target/qemu
mkdir -p "$work"

# use_qemu PACKAGE: unpacks it with what it lacks. Installing it could remove another qemu-utils.
use_qemu() {
    local folder=$work/$1 host lacking
    host=$(dpkg --print-architecture)
    if [ ! -d "$folder" ]; then
        mapfile -t lacking < <(foreign_apt apt-get "$host" install --simulate --no-install-recommends "$1" | awk '/^Inst/ { print $2 }')
        [ ${#lacking[@]} -gt 0 ] || return 0
        unpack_packages "$folder.part" "$host" "${lacking[@]}"
        mv "$folder.part" "$folder"
    fi
    PATH=$folder/usr/bin:$PATH
    LD_LIBRARY_PATH=$(printf '%s:' "$folder"/{usr/,}lib/*-linux-gnu)${LD_LIBRARY_PATH:-/usr/lib}
    export LD_LIBRARY_PATH
    firmware+=(-L "$folder/usr/share/qemu" -L "$folder/usr/share/seabios")
}
firmware=()

# cloud_kernel ARCHITECTURE: prints the path of Debian's kernel for virtual machines.
cloud_kernel() {
    local folder=$work/kernel-$1 package
    if [ ! -d "$folder/boot" ]; then
        package=$(foreign_apt apt-cache "$1" depends "linux-image-cloud-$1:$1" | grep -om1 "linux-image-[0-9][^:]*-$1")
        unpack_packages "$folder" "$1" "$package"
    fi
    echo "$folder"/boot/vmlinuz-*
}

# package ARCHITECTURE: builds the package and prints its path.
package() {
    rm -f "$target"/debian/rtugate_*_"$1".deb
    packaging/build "$1" >&2
    echo "$PWD/$target"/debian/rtugate_*_"$1".deb
}

# verdict LOG: shows the guest's steps, and fails unless it reached the last.
verdict() {
    grep -aoE '(ok|FAILED): .*' "$1" || true
    grep -aq 'ok: all done' "$1" || { echo "The console is in $1" >&2; return 1; }
}
