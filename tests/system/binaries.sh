# shellcheck shell=bash
# Points $INKWAL_BIN_DIR at fresh release binaries, unless it names others already.

if [[ -z ${INKWAL_BIN_DIR:-} ]]; then
    cargo build --locked --release --workspace --bins
    INKWAL_BIN_DIR=${CARGO_TARGET_DIR:-target}/release
fi
INKWAL_BIN_DIR=$(realpath "$INKWAL_BIN_DIR")
export INKWAL_BIN_DIR
