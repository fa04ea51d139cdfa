# shellcheck shell=bash
# Runs the steps of a script, and prints the time of each and the total. The first failure ends the script.

logs=$(mktemp -d)
background_job=

# step NAME COMMAND...
step() {
    local name=$1
    local start=$SECONDS
    echo "== $name"
    echo "$name" > "$logs/unfinished.$BASHPID"
    "${@:2}"
    rm "$logs/unfinished.$BASHPID"
    printf '%5d s  %s\n' $((SECONDS - start)) "$name" | tee -a "$logs/times"
}

# in_background COMMAND...: one job at a time. join_background shows its output, and fails if the job has failed.
in_background() {
    "$@" > "$logs/background" 2>&1 &
    background_job=$!
}

join_background() {
    local status=0
    wait "$background_job" || status=$?
    background_job=
    cat "$logs/background"
    return $status
}

print_summary() {
    # The job is not killed: it can be in the middle of an installation, or hold a loop device.
    if [ -n "$background_job" ]; then
        join_background || true
    fi
    echo "== Times; some steps ran side by side"
    find "$logs" -name times -exec cat {} +
    printf '%5d s  in all\n' $SECONDS
    find "$logs" -name 'unfinished.*' -exec sed 's/^/FAILED: /' {} +
    rm -r "$logs"
}
trap print_summary EXIT
