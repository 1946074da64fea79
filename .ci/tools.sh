# shellcheck shell=bash
# Installs what a script needs, so that each works alone on a new machine.
# Source it from the repository's root. A call does nothing if its tools are there already.
python_tools=$PWD/target/python/bin

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        sudo "$@"
    fi
}

# One apt at a time, since scripts run side by side.
apt_as_root() {
    mkdir -p target
    as_root flock target/apt.lock env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@"
}

need_debian_packages() {
    local package missing=()
    for package in "$@"; do
        if ! dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed'; then
            missing+=("$package")
        fi
    done
    [ "${#missing[@]}" -gt 0 ] || return 0
    apt_as_root update
    apt_as_root install -y --no-install-recommends "${missing[@]}"
}

# need_python_tools lint|test|cross installs that list into target/python. It needs no root.
need_python_tools() {
    local list=.ci/requirements-$1.txt stamp=target/python/installed-$1 wanted
    wanted=$(cat .ci/requirements-*.txt | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || return 0
    [ -x "$python_tools/pip" ] || python3 -m venv target/python
    "$python_tools/pip" install --quiet --disable-pip-version-check -r "$list"
    echo "$wanted" >"$stamp"
}

# Builds today's Python package and installs it into target/python. Cargo makes a second call quick.
need_wheel() {
    need_python_tools test
    rm -rf target/wheels
    (cd bitbus-python && "$python_tools/maturin" build --locked --profile dev --strip --compatibility linux --out ../target/wheels)
    "$python_tools/pip" install --quiet --disable-pip-version-check --force-reinstall --no-deps target/wheels/*.whl
}

# For the scripts that only use the package. `.ci/check-python` is the one that renews it.
need_any_wheel() {
    "$python_tools/python" -c 'import bitbus._native' 2>/dev/null || need_wheel
}
