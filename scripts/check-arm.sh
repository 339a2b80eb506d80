#!/bin/sh
# Check that 64-bit ARM gives the stored pixels, under emulation. It needs Debian and its qemu-user.
# Takes a folder for ARM's Python and packages, and then arguments for pytest.
set -eu
pip=$(realpath -s "${PIP:-.venv/bin/pip}")
mkdir -p "$1" && folder=$(realpath "$1") && shift

if [ ! -d "$folder/packages" ]; then
    # Lists of its own keep apt from touching the system.
    mkdir -p "$folder/apt/lists/partial" "$folder/apt/archives/partial"
    touch "$folder/apt/status"
    set_up="-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o Dir::State=$folder/apt -o Dir::State::status=$folder/apt/status -o Dir::Cache=$folder/apt"
    apt-get $set_up update
    apt-get $set_up install --download-only --no-install-recommends python3 libstdc++6
    for package in "$folder"/apt/archives/*.deb; do dpkg -x "$package" "$folder/system"; done
    version=$(basename "$(readlink "$folder/system/usr/bin/python3")")
    "$pip" install --quiet --target "$folder/packages" --only-binary :all: \
        --python-version "${version#python}" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
        numba scipy scikit-image threadpoolctl pywavelets pytest
fi
"$pip" install --quiet --target "$folder/package" --no-deps --upgrade .

# A Neoverse N1 has no SVE, which is slow to emulate and which Apple's processors lack too.
PYTHONPATH="$folder/package:$folder/packages" NUMBA_CPU_NAME=neoverse-n1 \
    qemu-aarch64 -cpu neoverse-n1 -L "$folder/system" "$folder/system/usr/bin/python3" \
    -m pytest --noconftest -c /dev/null -p no:cacheprovider tests/test_pins.py "$@"
