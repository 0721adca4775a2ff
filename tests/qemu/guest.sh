# shellcheck shell=sh
# What the scripts inside the machines share. Each defines `give_up`, which ends it.

# step WHAT COMMAND...
step() {
    what=$1
    shift
    "$@" && echo "ok: $what" && return
    echo "FAILED: $what"
    give_up
}

eventually() {
    for _ in $(seq 90); do
        "$@" && return
        sleep 1
    done
    false
}

fails() { ! "$@"; }

# ask NAME WORD...: has the bench outside do or check something. It answers "yes", or what is wrong.
# Boot with loglevel=1, or a message of the kernel's can land in the middle of the question.
ask() {
    echo "ask: $*"
    read -r answer
    [ "$answer" = yes ]
}
