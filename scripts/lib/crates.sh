# What `real-crates` and `mutants` share.
#
# FORESEE names the command (default: this checkout's). Downloads, builds and logs go to SCRATCH (default: a temporary
# folder). A run of one crate's tests is ended after LIMIT seconds.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
scratch=${SCRATCH:-$(mktemp -d)}
mkdir -p "$scratch"
if [[ -z ${FORESEE:-} ]]; then
    cargo build --quiet --release --manifest-path "$root/Cargo.toml" -p cargo-foresee
    FORESEE=$root/target/release/foresee
fi
export CARGO_TARGET_DIR=$scratch/target
# As for any dependency: a newer compiler has more lints.
export RUSTFLAGS=--cap-lints=warn
# Tests that panic on purpose also time themselves, and a watched std is slow to print a backtrace.
export RUST_BACKTRACE=0
# The arguments hold patterns for cargo.
set -o noglob

# Prints the lines of the crates that are named, or all.
crates() {
    awk -v chosen=" $* " '!/^#/ && (chosen == "  " || index(chosen, " " $1 " "))' "$root/scripts/lib/crates.txt"
}

# Puts a crate in $scratch/NAME. Its code and tests stay as published.
download() {
    local name=$1 version=$2 stub=$scratch/stub
    [[ -d $scratch/$name ]] && return
    mkdir -p "$stub/src"
    touch "$stub/src/lib.rs"
    printf '[package]\nname = "stub"\nedition = "2021"\n[dependencies]\n%s = "=%s"\n[workspace]\n' "$name" "$version" \
        >"$stub/Cargo.toml"
    (cd "$stub" && cargo vendor --quiet --respect-source-config --versioned-dirs >/dev/null)
    mv "$stub/vendor/$name-$version" "$scratch/$name"
    rm -r "$stub"
    # Without these, all crates share one compiler and one build of each dependency, and none builds its benchmarks'.
    rm -f "$scratch/$name"/{Cargo.lock,rust-toolchain,rust-toolchain.toml}
    sed -i -E '/^\[.*dev-dependencies\.(criterion|reqwest)\]/,/^$/d' "$scratch/$name/Cargo.toml"
    echo '[workspace]' >>"$scratch/$name/Cargo.toml"
    (cd "$scratch/$name" && restore_helpers "$name")
}

# Publishing drops a test's helpers from the same repository, or points them at another copy of the crate.
restore_helpers() {
    case $1 in
        futures) cargo add --quiet --dev futures-test futures-executor ;;
        tracing-subscriber) cargo add --quiet --dev tracing-mock@0.1.0-beta.3 --features tracing-subscriber ;;
    esac
    case $1 in
        tokio | tracing-subscriber) printf '[patch.crates-io]\n%s = { path = "." }\n' "$1" >>Cargo.toml ;;
    esac
}

# run_tests FOLDER LOG CARGO...: builds, and then runs within the limit. `arguments` is the caller's.
run_tests() {
    local folder=$1 log=$2
    shift 2
    (cd "$folder" && "$@" test --no-run $arguments 2>"$log.err" >"$log.out") || return 125
    (cd "$folder" && timeout --kill-after 5 "${LIMIT:-900}" "$@" test --no-fail-fast $arguments) \
        >"$log.out" 2>"$log.err" </dev/null
}

seconds() { awk '/^test result/ { total += $NF } END { printf "%.1f", total }' "$1.out"; }
