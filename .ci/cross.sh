# shellcheck shell=bash
# For scripts that build for other targets. Source it from the repository's root.
# shellcheck source=.ci/tools.sh
. .ci/tools.sh
tools=$PWD/target/cross-tools
machine=$(gcc -dumpmachine)
# Debian's packages have their libraries under either /lib or /usr/lib.
libraries=$tools/usr/lib/$machine:$tools/usr/lib:$tools/lib/$machine:$tools/lib

need_package_lists() {
    apt-cache show "$1" >/dev/null 2>&1 || apt_as_root update
}

# Unpacked and not installed, since each conflicts with a package that the machine may have.
unpack_with_dependencies() {
    local packages downloads file
    need_package_lists "$1"
    mapfile -t packages < <(apt-get install --simulate --no-install-recommends "$@" | awk '/^Inst/ { print $2 }')
    downloads=$(mktemp -d)
    (cd "$downloads" && apt-get download -qq "${packages[@]}")
    mkdir -p "$tools"
    for file in "$downloads"/*.deb; do dpkg -x "$file" "$tools"; done
    rm -r "$downloads"
}

# need_program NAME PACKAGE puts NAME on the path, from the unpacked package if the machine lacks it.
need_program() {
    local name=$1 package=$2
    ! command -v "$name" >/dev/null || return 0
    [ -x "$tools/usr/bin/$name" ] || unpack_with_dependencies "$package"
    mkdir -p "$tools/wrappers"
    printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' "$libraries" "$tools/usr/bin/$name" >"$tools/wrappers/$name"
    chmod +x "$tools/wrappers/$name"
    PATH=$PATH:$tools/wrappers
}

# with_target TARGET LIBRARY COMMAND runs a command that calls cargo for that target. Without
# rustup's target, Debian's compiler builds that part of the standard library from its sources.
with_target() {
    local target=$1 library=$2
    shift 2
    if [ -d "$(rustc --print sysroot)/lib/rustlib/$target" ]; then
        "$@"
        return
    fi
    [ -x "$tools/usr/bin/rustc" ] || unpack_with_dependencies rustc-web rust-web-src
    CARGO_TARGET_THUMBV6M_NONE_EABI_LINKER=$(find "$(rustc --print sysroot)/lib/rustlib" -name rust-lld) \
        RUSTC=$tools/usr/bin/rustc RUSTC_BOOTSTRAP=1 LD_LIBRARY_PATH=$libraries \
        CARGO_UNSTABLE_BUILD_STD=$library "$@"
}

# cross TARGET LIBRARY ARGUMENTS runs cargo for that target.
cross() {
    with_target "$1" "$2" cargo "${@:3}" --target "$1"
}
