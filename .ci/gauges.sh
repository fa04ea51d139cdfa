# shellcheck shell=bash
# The outside cases and gauges, which are not part of this repository. They judge the tools in $binaries.

shared=$PWD/../shared
# They take long, so one seed is run. FATKIT_GAUGE_SEEDS="1 2 3 4 5" runs more.
seeds=${FATKIT_GAUGE_SEEDS:-1}

# Debian's Python has Pillow.
gauge() {
    timeout 900 /usr/bin/python3 "$shared/tools/$1" "${@:2}"
}

# cases NAME
cases() {
    timeout 900 /usr/bin/python3 "$shared/cases/$1.py" "${binaries:?}"
}

# sweep [OPTION]...
sweep() {
    for mode in -p -y; do
        gauge sweep "$@" -- "$binaries/fatck" $mode {}
    done
}

# Every file of every image of the relatives has the hash that the index states.
relatives() {
    tail -n +2 "$shared/relatives/INDEX.tsv" | cut -f 1,7 | grep -F '=' | while IFS=$'\t' read -r image files; do
        "$binaries/fatck" -q --all "$shared/relatives/$image"
        for file in ${files//;/ }; do
            path=${file%=*} place=()
            [[ $path != ?:* ]] || place=(--partition "${path%%:*}")
            sum=$("$binaries/fatdump" cat "$shared/relatives/$image" "${path#?:}" "${place[@]}" | sha256sum)
            [ "${sum%% *}" = "${file##*=}" ] || { echo "$image: $path is wrong"; exit 1; }
        done
        echo "$image is clean, and its files are right"
    done
}

sd_layouts() {
    local sectors bits per_cluster start reserved fat clusters heads per_track
    local rows=0
    while read -r sectors bits per_cluster _ start reserved fat clusters heads per_track; do
        expected="offset=$((start * 512)) type=FAT$bits sectors_per_cluster=$per_cluster clusters=$clusters"
        expected+=" reserved_sectors=$reserved fat_sectors=$fat heads=$heads sectors_per_track=$per_track"
        layout=$("$binaries/mkfat" none.img -q --dry-run --json --preset sd --size $((sectors * 512)) | tr -d ' ",' | tr : =)
        for field in $expected; do
            grep -qx "$field" <<< "$layout" || { echo "--preset sd on $sectors sectors lacks $field"; exit 1; }
        done
        rows=$((rows + 1))
    done < <(tail -n +2 "$shared/spec/sd-layouts.tsv")
    echo "--preset sd reproduces all $rows layouts"
}

# The steps that take seconds.
quick_gauges() {
    for name in repair editing recovery callers unharmed; do
        step "cases: $name" cases $name
    done
    step "images of the relatives" relatives
    step "real volumes" gauge realvolumes "$binaries"
    step "layouts of SD cards" sd_layouts
}

repairs() {
    for seed in $seeds; do
        for system in "" --exfat; do
            gauge salvage --seed "$seed" $system -- "$binaries/fatck" -y {} | awk '$2 != $3 && NR > 1'
        done
        gauge harm --seed "$seed" -- "$binaries/fatck" -y {}
        gauge harm --seed "$seed" --system exfat --samples -- "$binaries/fatck" -y {}
    done
}

power_cuts() {
    for seed in $seeds; do
        for mode in -p -y; do
            gauge powercuts --seed "$seed" -- "$binaries/fatck" $mode {}
        done
    done
}

recoveries() {
    for seed in $seeds; do
        gauge recover --seed "$seed" -- "$binaries/fatdump" recover {} "{out}"
        gauge realfiles --seed "$seed" -- "$binaries/fatdump" recover {} "{out}"
        gauge cameras --seed "$seed" -- "$binaries/fatdump" recover {} "{out}"
    done
}
