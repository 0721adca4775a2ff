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
