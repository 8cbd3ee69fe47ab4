# shellcheck shell=bash
# Runs named steps, goes on past a failure, and reports each step's time.

# The steps to run. None means all.
steps_wanted=()
steps_folder=$(mktemp -d)
touch "$steps_folder/results"

# wanted NAME: whether this step is to run.
wanted() {
    ((${#steps_wanted[@]} == 0)) || [[ " ${steps_wanted[*]} " == *" $1 "* ]]
}

# step NAME COMMAND...
step() {
    local name=$1 start=$SECONDS result=ok status
    shift
    wanted "$name" || return 0
    printf '\n=== %s\n' "$name"
    # Under `if` or `||` the shell would ignore `set -e` inside the command.
    set +e
    (
        set -e
        "$@"
    )
    status=$?
    set -e
    ((status == 0)) || result=FAILED
    printf '%-16s %5d s  %s\n' "$name" $((SECONDS - start)) "$result" >>"$steps_folder/results"
}

# beside FUNCTION: runs the steps in FUNCTION beside the later ones. Their output comes at the end.
beside() {
    # Without job control, a command in the background would start with SIGINT ignored.
    set -m
    "$1" >"$steps_folder/$1.log" 2>&1 </dev/null &
    set +m
    steps_beside+=($!)
    trap 'kill -- "${steps_beside[@]/#/-}" 2>/dev/null; exit 1' INT TERM
}
steps_beside=()

# Prints the times, and fails if a step did or a wanted one does not exist.
report_steps() {
    local name job results failed=0
    for job in "${steps_beside[@]}"; do
        wait "$job" || failed=1
    done
    find "$steps_folder" -name '*.log' -exec cat {} +
    results=$(<"$steps_folder/results")
    rm -r "$steps_folder"
    printf '\n%s\n%-16s %5d s\n' "$results" total "$SECONDS"
    for name in "${steps_wanted[@]}"; do
        if ! grep -q "^$name " <<<"$results"; then
            echo "$0: nothing is named $name" >&2
            failed=1
        fi
    done
    [[ $results != *FAILED* ]] && ((failed == 0))
}
