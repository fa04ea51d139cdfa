# shellcheck shell=bash
# Installs outside programs on Debian, as root or with sudo.

# What `cargo test` calls, and then what only the outside cases call.
test_packages=(
    dosfstools exfatprogs exfat-fuse mtools sleuthkit fdisk gdisk e2fsprogs util-linux mount bsdutils strace
    forensics-samples-vfat forensics-samples-exfat forensics-samples-files
    genimage python3-blockdev libblockdev-fs2 syslinux cloud-image-utils xorriso grub-common grub-efi-amd64-bin
    qemu-system-x86 qemu-utils chromium ffmpeg libimage-exiftool-perl
    xz-utils zip unzip zstd p7zip-full libarchive-tools
    cmake make g++ python3-dev python3-venv
    python3-pil parted
)

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        sudo "$@"
    fi
}

# install_packages PACKAGE...
install_packages() {
    local package missing=()
    for package in "$@"; do
        if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2> /dev/null)" != installed ]; then
            missing+=("$package")
        fi
    done
    if [ ${#missing[@]} = 0 ]; then
        return
    fi
    as_root timeout 300 apt-get update -qq

    # A qemu-utils from backports shuts out the emulator of the stable release, so both get the emulator's version.
    if [[ " ${missing[*]} " = *" qemu-system-x86 "* ]]; then
        local version
        version=$(LC_ALL=C apt-cache policy qemu-system-x86 | awk '$1 == "Candidate:" { print $2 }')
        missing+=("qemu-utils=$version")
    fi
    # Otherwise dpkg spends much of its time on a flush for each file.
    as_root env DEBIAN_FRONTEND=noninteractive timeout 1800 apt-get install -y -qq --no-install-recommends \
        --allow-downgrades -o Dpkg::Options::=--force-unsafe-io "${missing[@]}" > /dev/null
}

# pyfatx judges FATX. The tests call its Python as `pyfatx-python`.
judges="${CARGO_TARGET_DIR:-$PWD/target}/judges"
PATH="$PATH:$judges"

install_pyfatx() {
    if [ -x "$judges/pyfatx-python" ]; then
        return
    fi
    /usr/bin/python3 -m venv "$judges/pyfatx"
    timeout 600 "$judges/pyfatx/bin/pip" install -q pyfatx==0.0.8
    printf '#!/bin/sh\nexec "%s" "$@"\n' "$judges/pyfatx/bin/python" > "$judges/pyfatx-python"
    chmod +x "$judges/pyfatx-python"
}

# install_for_tests [PACKAGE]...: all that the tests need, and these packages too.
install_for_tests() {
    install_packages "${test_packages[@]}" "$@"
    install_pyfatx
}
