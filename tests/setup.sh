# shellcheck shell=bash
# Sourced from the repository's root by the scripts that need Python or system packages.

# Installs Debian packages, or says which are needed on another system.
install_packages() {
    local sudo=()
    if ! command -v apt-get >/dev/null; then
        echo "please install the equivalents of these Debian packages: $*" >&2
        return 1
    fi
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# need COMMAND PACKAGE...
need() {
    command -v "$1" >/dev/null || install_packages "${@:2}"
}

# The mpi crate reads mpi.h through libclang.
need_mpi() {
    need mpicc libopenmpi-dev openmpi-bin
    compgen -G '/usr/lib*/llvm*/lib/libclang.so' >/dev/null || [ -n "${LIBCLANG_PATH:-}" ] || install_packages libclang-dev
}

# Asking for tests or an example switches on the same features every time, so no dependency is built twice.
build() {
    cargo build "${workspace[@]}" "$@"
}

# Builds the wheel from the crates that are already compiled, and unpacks it for tests/package.py.
build_wheel() {
    rm -rf "$LAMINO_BUILD/wheels" "$LAMINO_BUILD/python"
    maturin build --release --features extension,as-tested --out "$LAMINO_BUILD/wheels"
    python -m pip install --quiet --no-deps --target "$LAMINO_BUILD/python" "$LAMINO_BUILD"/wheels/*.whl
}

# Leaves the binary as lamino-mpi, since the next plain build takes its name.
build_with_mpi() {
    build --features mpi --bin lamino --example time_normal &&
        cp --remove-destination "$LAMINO_BUILD/lamino" "$LAMINO_BUILD/lamino-mpi"
}

# Puts a virtual environment with the given requirements file first on PATH.
use_python() {
    local venv="$target/venv"
    python3 -c 'import ensurepip, venv' 2>/dev/null || install_packages python3 python3-venv
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$venv"
    "$venv/bin/python" -m pip install --quiet --requirement "$1"
    export PATH="$venv/bin:$PATH"
}

workspace=(--release --locked --workspace --features lamino-python/as-tested)
mkdir -p "${CARGO_TARGET_DIR:-target}"
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
export LAMINO_BUILD="$target/release"
