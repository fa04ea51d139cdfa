# shellcheck shell=sh
# Today's tools take up what write.sh has stored.
holds_tree exfat.img

fatck edited.img
fatdump cat edited.img b | cmp - tree/a
fatedit undo edited.img edit.undo
cmp edited.img exfat.img
fatedit batch edited.img batch.txt
fatdump cat edited.img b | cmp - tree/a

for flush in 2 3 4 5 6; do
    test -e cut$flush.img.resize-journal
    fatedit resize cut$flush.img 40M -F 32
    test ! -e cut$flush.img.resize-journal
    holds_tree cut$flush.img
    fatdump cut$flush.img | grep FAT32
done
