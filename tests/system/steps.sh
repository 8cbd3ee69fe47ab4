# shellcheck shell=bash
# Runs named steps, goes on past a failure, and reports each step's time.

step_names=()
step_results=()
step_failed=0
# The steps to run. None means all.
steps_wanted=()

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
    if ((status != 0)); then
        result=FAILED
        step_failed=1
    fi
    step_names+=("$name")
    step_results+=("$(printf '%-16s %5d s  %s' "$name" $((SECONDS - start)) "$result")")
}

# Prints the times, and fails if a step did or a wanted one does not exist.
report_steps() {
    local name
    printf '%s\n' '' "${step_results[@]}"
    printf '%-16s %5d s\n' total "$SECONDS"
    for name in "${steps_wanted[@]}"; do
        if [[ " ${step_names[*]} " != *" $name "* ]]; then
            echo "$0: nothing is named $name" >&2
            step_failed=1
        fi
    done
    return "$step_failed"
}
