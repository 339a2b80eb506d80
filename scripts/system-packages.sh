#!/bin/sh
# Install the virtual screen and the OpenGL libraries that a real viewer needs, or say how to.
[ "$(uname)" = Linux ] || exit 0
packages="xvfb xauth libgl1 libgl1-mesa-dri libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1
libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0
libxcb-render-util0 libxcb-xinerama0 libxcb-shape0"
packages=$(echo $packages)

if ! command -v apt-get >/dev/null; then
    command -v xvfb-run >/dev/null && exit 0
    echo "Install Xvfb, Mesa and Qt's X11 libraries. On Debian they are: $packages" >&2
    exit 1
fi
if plan=$(apt-get install --simulate --no-upgrade $packages 2>/dev/null); then
    echo "$plan" | grep -q '^Inst' || exit 0
fi
[ "$(id -u)" = 0 ] || as_root="sudo -n"
$as_root apt-get update -qq &&
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $packages >/dev/null && exit 0
echo "Could not install the display libraries. Run this, then try again:" >&2
echo "  sudo apt-get update && sudo apt-get install $packages" >&2
exit 1
