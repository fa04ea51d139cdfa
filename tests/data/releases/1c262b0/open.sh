# shellcheck shell=sh
# Today's tools take up what write.sh has stored.
fatck --all disk.img
holds_tree disk.img --partition boot
holds_tree disk.img --partition data
mkfat again.img --layout disk.toml
cmp again.img disk.img

for image in fatx.img fat8.img; do
    fatck $image
    test "$(fatdump ls $image)" = NUMBER.DAT
    fatdump cat $image NUMBER.DAT | cmp - plain/NUMBER.DAT
done
