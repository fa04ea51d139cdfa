# shellcheck shell=sh
# Today's tools take up what write.sh has stored.

# holds_tree IMAGE [OPTION]...: the volume is clean, and has exactly the files of `tree`.
holds_tree() {
    fatck "$@"
    rm -rf out
    fatdump extract "$@" out
    diff -r tree out
}

for image in fat12.img fat16.img fat32.img repaired.img; do
    holds_tree $image
done
test "$(fatlabel fat32.img)" = THIRTYTWO

fatck --undo repair.undo repaired.img
cmp repaired.img damaged.img
