# shellcheck shell=bash
# Installs what the test scripts need. Source it from the top of the checkout.

target=$(realpath --canonicalize-missing --relative-to=. "${CARGO_TARGET_DIR:-target}")

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# need_packages PACKAGE...: Debian packages.
need_packages() {
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_commands COMMAND:PACKAGE...: the Debian package of each command that is missing.
need_commands() {
    local pair packages=()
    for pair in "$@"; do
        command -v "${pair%%:*}" >/dev/null || packages+=("${pair#*:}")
    done
    need_packages "${packages[@]}"
}

# use_python_packages REQUIREMENT...: puts a virtual environment that has them on the PATH.
use_python_packages() {
    python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
    [ -x "$target/venv/bin/pip" ] || python3 -m venv "$target/venv"
    PATH="$PWD/$target/venv/bin:$PATH"
    pip install --quiet "$@"
}

# foreign_apt COMMAND ARCHITECTURE ARGUMENT...: apt-get or apt-cache with that architecture's
# packages in view. The lists are private, so the system's own architectures stay as they are.
foreign_apt() {
    local command=$1 architecture=$2 lists
    shift 2
    lists=${apt_lists:?}/$architecture
    local options=(-o "Dir::State::Lists=$lists" -o "Dir::Cache=$lists.cache" -o APT::Sandbox::User=root
        -o "APT::Architectures::=$(dpkg --print-architecture)" -o "APT::Architectures::=$architecture")
    if [ ! -d "$lists" ]; then
        mkdir -p "$lists/partial" "$lists.cache"
        apt-get "${options[@]}" update -qq >&2
    fi
    "$command" "${options[@]}" "$@"
}
apt_lists=$PWD/$target/apt-lists-$(date +%F)

# unpack_packages FOLDER ARCHITECTURE PACKAGE...: their files, without installing them.
unpack_packages() {
    local folder=$1 architecture=$2 downloads package
    shift 2
    downloads=$(mktemp -d)
    (cd "$downloads" && foreign_apt apt-get "$architecture" download -qq "${@/%/:$architecture}")
    mkdir -p "$folder"
    for package in "$downloads"/*.deb; do
        dpkg-deb --extract "$package" "$folder"
    done
    rm -r "$downloads"
}
