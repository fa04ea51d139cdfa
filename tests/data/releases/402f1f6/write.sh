# shellcheck shell=sh
# An exFAT volume, a batch file with the undo file of its edit, and resizes that were killed at several flushes.
mkfat exfat.img -F exfat --size 8M --from tree --invariant

echo 'mv /a /b' > batch.txt
cp exfat.img edited.img
fatedit batch --undo-file edit.undo edited.img batch.txt

for flush in 2 3 4 5 6; do
    mkfat cut$flush.img --size 8M --from tree --invariant
    strace -o /dev/null -e inject=fdatasync:signal=KILL:when=$flush fatedit resize cut$flush.img 40M -F 32 || true
    test -e cut$flush.img.resize-journal
done
