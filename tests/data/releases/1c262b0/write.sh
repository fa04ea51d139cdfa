# shellcheck shell=sh
# A layout file with the disk that it gave, a FATX volume, and an 8-bit FAT.
printf LOADER > loader.bin
cat > disk.toml << 'END'
table = "gpt"

[[raw]]
offset = "32K"
image = "loader.bin"

[[partition]]
name = "boot"
size = "4M"
label = "BOOT"
from = "tree"

[[partition]]
name = "root"
type = "linux"
image = "tree/a"

[[partition]]
name = "data"
size = "4M"
filesystem = "exfat"
from = "tree"
END
mkfat disk.img --layout disk.toml

# These two have no long names. The 8-bit FAT keeps lengths only in whole sectors.
mkdir plain
head -c 5120 tree/a > plain/NUMBER.DAT
mkfat fatx.img -F fatx --size 8M --from plain --invariant
mkfat fat8.img --preset nec-2d --from plain --invariant
