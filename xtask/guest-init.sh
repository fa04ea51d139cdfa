#!/bin/busybox sh
# shellcheck shell=dash
# The first process of the virtual machine. The kernel's command line sets $job.
# The host waits for "VERDICT: good"; any failure ends this script, and with it the machine.
set -eu
/bin/busybox --install -s /bin
export PATH=/tools:/bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
# udev makes these on a full system. The tools learn from them where a redirection leads.
ln -s /proc/self/fd/0 /dev/stdin
ln -s /proc/self/fd/1 /dev/stdout
for module in /modules/*; do insmod "$module"; done

# exits CODE COMMAND...: runs a command that must end with CODE, and keeps its output in /output.
exits() {
    expected=$1
    shift
    code=0
    "$@" > /output 2>&1 || code=$?
    [ "$code" = "$expected" ] || { echo "$* exits $code"; cat /output; false; }
}

list_times() {
    (cd "$1" && find . -mindepth 1 -exec stat -c '%n %Y' {} + | sort)
}

attach() {
    if fatdump "$1" | grep -q exFAT; then mount -t exfat "$1" "$2"; else mount -t vfat -o utf8,tz=UTC "$1" "$2"; fi
}

fill() {
    attach "$1" /mnt
    diff -r /tree /mnt
    exits 1 dd if=/dev/zero of=/mnt/filler bs=64k
    exits 1 dd if=/dev/zero of=/mnt/rest bs=512
    diff -r /tree/Many /mnt/Many
    exits 1 fatedit touch "$1" /new
    grep -q "mounted on /mnt" /output
    umount /mnt
}

read_and_write() {
    attach "$1" /mnt
    diff -r /tree /mnt
    [ "$(list_times /tree)" = "$(list_times /mnt)" ]
    cp -r /tree "/mnt/Written by Linux"
    mv /mnt/config.txt "/mnt/Written by Linux/moved here.txt"
    rm -r /mnt/Many
    sync
    exits 1 mkfat --force "$1"
    grep -q "mounted on /mnt" /output
    exits 8 fatck -p "$1"
    # The exfat driver lowers the dirty flag at each sync.
    fatck "$1" > /output 2>&1 || [ $? = 4 ]
    grep -q transient /output
    umount /mnt
}

# repair_at_boot DEVICE: a volume that is mounted read-only can be preened, and nothing else.
repair_at_boot() {
    mkfat -q --force -F 16 "$1" --from /tree
    printf '\1' | dd of="$1" bs=1 seek=37 conv=notrunc,fsync 2> /dev/null
    mount -t vfat -o ro "$1" /mnt
    exits 8 fatck -y "$1"
    exits 1 fatck -p "$1"
    umount /mnt
    exits 0 fatck "$1"
}

partition() {
    for table in mbr gpt; do
        mkfat -q --force --verify --partition-table $table "$1"
        mkfat -q --force --verify "${1}1" --from /tree
        fatlabel "${1}1" PART
        [ "$(fatlabel -q "$1")" = PART ]
        fatdump "${1}1" | grep -q " $((1048576 / $2)) hidden"
        mount -t vfat -o utf8 "${1}1" /mnt
        diff -r /tree /mnt
        exits 1 mkfat --force "$1"
        grep -q "mounted on /mnt" /output
        umount /mnt
        exits 0 fatck "${1}1"
        for size in 40M max; do
            fatedit -q resize --journal /journal "$1" $size
            [ "$(fatdump --json "${1}1" | grep -m 1 '"size"' | tr -dc 0-9)" = "$(blockdev --getsize64 "${1}1")" ]
            exits 0 fatck "${1}1"
        done
    done
}

# Never syncs, and does all that a driver can be interrupted in.
churn() {
    round=0
    while true; do
        round=$((round + 1))
        mkdir -p "$1/churn $round/inner"
        seq "$((round % 7 * 3000))" > "$1/churn $round/inner/a growing file.log"
        seq 900 >> "$1/recording.log"
        mv "$1/churn $round/inner" "$1/moved $round"
        rm -rf "$1/churn $((round - 2))" "$1/moved $((round - 3))"
    done
}

write_until_killed() {
    echo 1 > /proc/sys/vm/dirty_expire_centisecs
    echo 3 > /proc/sys/vm/dirty_writeback_centisecs
    for disk in a b c d; do
        mkdir /mnt/$disk
        attach /dev/vd$disk /mnt/$disk
        churn /mnt/$disk &
    done
    for number in $(seq 1000); do
        for disk in a b c d; do seq "$((number * 500))" > "/mnt/$disk/synced file $number"; done
        sync
        echo "SYNCED $number."
        sleep 0.2
    done
}

run_device_tests() {
    mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /mnt
    mount -t proc proc /mnt/proc
    mount -t sysfs sys /mnt/sys
    # The host's /dev/shm can hold the binaries.
    mkdir /shm /dev/shm
    mount --bind /mnt/dev/shm /shm
    mount --bind /dev /mnt/dev
    mount --bind /shm /mnt/dev/shm
    # The tests' disks lie here, and one test fills its disk.
    mount -t tmpfs -o size=90% run /mnt/run
    PATH=/usr/bin:/usr/sbin:/bin:/sbin TMPDIR=/run CI=true /bin/chroot /mnt /bin/sh -c "$(cat /device-tests)"
}

case "${job:?}" in
    devices) run_device_tests ;;
    efi) test -d /sys/firmware/efi ;;
    fill) for disk in a b c d; do fill /dev/vd$disk; done ;;
    kill) write_until_killed ;;
    mount)
        for disk in a b c d; do read_and_write /dev/vd$disk; done
        repair_at_boot /dev/vde
        partition /dev/vde 512
        partition /dev/vdf 4096
        ;;
esac
echo "VERDICT: good"
poweroff -f
