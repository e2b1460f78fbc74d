# What the scripts that test a special build share. Sourcing it moves to the top of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Downloads and generated C are kept here between runs. Delete it to start afresh.
cache=$PWD/build/ci
mkdir -p "$cache"
export CYTHON_CACHE_DIR=$cache/cython

kernel_tests=(
    tests/test_{bspline,other_bases,cubic_bases,banded,kdtree,loess,reference,additive_reference}.py
)

# Move to a temporary copy of the checkout, so that the checkout's own binaries stay as they are.
enter_copy() {
    copy=$(mktemp -d)
    trap 'rm -rf "$copy"' EXIT
    git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$copy"
    cd "$copy"
    export PYTHONPATH=$copy
}

# Compile the kernels beside their sources. CC, CFLAGS, CPPFLAGS and LDSHARED choose how.
build_kernels() {
    python -m pip wheel -q --no-deps -w dist .
}

# Install those of the given Debian packages that are missing.
install_packages() {
    local package missing=() as_root=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Usage: private_apt FOLDER ARCHITECTURE [apt-get arguments]
# Run apt-get with its lists and downloads in FOLDER, as if nothing were installed. It reads this
# system's package sources, and source packages from the same places, but changes nothing.
private_apt() {
    local folder=$1 architecture=$2
    shift 2
    mkdir -p "$folder"/{lists/partial,archives/partial,sources}
    touch "$folder/status"
    local file
    for file in /etc/apt/sources.list /etc/apt/sources.list.d/*.{list,sources}; do
        [ -f "$file" ] || continue
        sed -e 's/^Types: deb$/& deb-src/' -e '/^deb /{p;s/^deb/deb-src/}' "$file" \
            > "$folder/sources/${file##*/}"
    done
    apt-get -qq -o APT::Sandbox::User="$(id -un)" \
        -o APT::Architecture="$architecture" -o APT::Architectures="$architecture" \
        -o Dir::State="$folder" -o Dir::State::status="$folder/status" -o Dir::Cache="$folder" \
        -o Dir::Etc::SourceList=/dev/null -o Dir::Etc::SourceParts="$folder/sources" "$@"
}

# Print the version of Debian's own Python, such as 3.11.
debian_python() {
    apt-cache show --no-all-versions python3 | sed -nE 's/^Version: ([0-9]+\.[0-9]+).*/\1/p'
}
