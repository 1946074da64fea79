# shellcheck shell=bash
# For scripts that build for other targets. Source it from the repository's root.
tools=$PWD/target/cross-tools
libraries=$tools/usr/lib/$(gcc -dumpmachine):$tools/usr/lib

# Unpacked and not installed, since each conflicts with a package that the machine may have.
unpack_with_dependencies() {
    local packages file
    mapfile -t packages < <(apt-get install --simulate --no-install-recommends "$@" | awk '/^Inst/ { print $2 }')
    mkdir -p "$tools/downloads"
    (cd "$tools/downloads" && apt-get download -qq "${packages[@]}")
    for file in "$tools"/downloads/*.deb; do dpkg -x "$file" "$tools"; done
    rm -r "$tools/downloads"
}

# cross TARGET LIBRARY ARGUMENTS runs cargo. Without rustup's target, Debian's compiler builds that
# part of the standard library from its sources.
cross() {
    local target=$1 library=$2
    shift 2
    if [ -d "$(rustc --print sysroot)/lib/rustlib/$target" ]; then
        cargo "$@" --target "$target"
        return
    fi
    [ -x "$tools/usr/bin/rustc" ] || unpack_with_dependencies rustc-web rust-web-src
    CARGO_TARGET_THUMBV6M_NONE_EABI_LINKER=$(find "$(rustc --print sysroot)/lib/rustlib" -name rust-lld) \
        RUSTC=$tools/usr/bin/rustc RUSTC_BOOTSTRAP=1 LD_LIBRARY_PATH=$libraries \
        cargo -Zbuild-std="$library" "$@" --target "$target"
}
