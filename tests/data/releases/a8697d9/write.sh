# shellcheck shell=sh
# A FAT volume of each type, and the undo file of a repair.
mkdir -p 'tree/A folder'
seq 2000 > tree/a
echo 'Long names' > 'tree/A folder/Ünïcödé 日本語.txt'
: > tree/empty
find tree -exec touch -d 2020-02-02 {} +

mkfat fat12.img -F 12 --size 1M --from tree --invariant -n TWELVE
mkfat fat16.img -F 16 --size 8M --from tree --invariant -n SIXTEEN
mkfat fat32.img -F 32 --size 34M --from tree --invariant -n THIRTYTWO

cp fat16.img damaged.img
dd if=/dev/zero of=damaged.img count=1 conv=notrunc
cp damaged.img repaired.img
fatck -y --undo-file repair.undo repaired.img || test $? = 1
