# shellcheck shell=bash
# The environment of the checks.

# With CI set, a test that lacks its outside program fails.
export CI=true
export PATH="$PATH:/usr/sbin:/sbin"
export PYTHONDONTWRITEBYTECODE=1
# Everything is built once, and a panic names its line without debug information.
export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=0

# in_memory COMMAND...: its temporary files go to tmpfs if there is room, since the tools flush after each step.
in_memory() {
    local free_kib
    free_kib=$(df -k --output=avail /dev/shm 2> /dev/null | tail -n 1) || free_kib=0
    # Some tests run scripts that they have written.
    if [ "$free_kib" -ge $((8 << 20)) ] && ! findmnt --output OPTIONS /dev/shm | grep -q noexec; then
        TMPDIR=/dev/shm "$@"
    else
        "$@"
    fi
}
