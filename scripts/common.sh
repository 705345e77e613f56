# Set-up shared by the scripts here and .ci/run. Source it from bash.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python=${PYTHON:-python3}
unset PYTHONDONTWRITEBYTECODE # Otherwise every process that a test starts compiles SciPy again.

fail() {
    echo "error: $*" >&2
    exit 2
}

# need PACKAGE CHECK...: if the check fails, install the Debian package, or say how to.
need() {
    local package=$1
    shift
    "$@" >/dev/null 2>&1 && return
    if [[ $EUID == 0 ]] && command -v apt-get >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$package"
        "$@" >/dev/null 2>&1 && return
    fi
    fail "$package is missing. On Debian or Ubuntu: sudo apt-get install $package"
}

# prepare VENV INSTALL: make the venv and call the function INSTALL to fill it, unless that has
# been done for this checkout, this Python and these requirements.
prepare() {
    local venv=$1 install=$2 recipe
    need python3 "$python" --version
    recipe=$({ echo "$root" && "$python" -VV && cat "$root"/{setup.py,scripts/*.*}; } | cksum)
    [[ -f $venv/recipe && $(<"$venv/recipe") == "$recipe" ]] && return
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
        fail "Python 3.10 or newer is needed. Name one in the variable PYTHON"
    need python3-venv "$python" -c 'import ensurepip, venv'
    echo "Setting up $venv (first run only)" >&2
    "$python" -m venv --clear "$venv"
    touch "$venv/COLCON_IGNORE"
    "$install"
    echo "$recipe" >"$venv/recipe"
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@"
}

# exec_offline COMMAND...: where the kernel permits, in a network namespace with only loopback.
exec_offline() {
    local loopback_up='ip link set lo up' flags
    for flags in --net "--net --map-root-user"; do
        if unshare $flags sh -c "$loopback_up" 2>/dev/null; then
            exec unshare $flags sh -c "$loopback_up"' && exec "$@"' sh "$@"
        fi
    done
    exec "$@"
}
