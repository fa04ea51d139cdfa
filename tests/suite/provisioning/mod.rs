//! From a vendor's download to a card.

mod cards;
mod containers;
mod layouts;
mod scripts;

use crate::harness::*;

/// `disk.img` has a FAT32 partition with the files of `boot`, one of noise, and an exFAT one.
fn with_disk() -> Shell {
    let shell = Shell::new();
    shell.write("boot/config.txt", "audio=on\narm_64bit=1\n");
    shell.write("boot/overlays/kernel.bin", contents::noise(&mut rng(1), 300_000));
    shell.write("root.ext4", contents::noise(&mut rng(2), 1_000_000));
    shell.write("loader.bin", b"LOADER");
    shell.write("disk.toml", LAYOUT);
    shell.ok("mkfat disk.img --layout disk.toml --size 52M");
    shell
}

const LAYOUT: &str = r#"table = "gpt"

[[raw]]
offset = "32K"
image = "loader.bin"

[[partition]]
name = "boot"
size = "40M"
preset = "esp"
label = "BOOT"
from = "boot"

[[partition]]
name = "root"
type = "linux"
image = "root.ext4"

[[partition]]
name = "data"
size = "rest"
filesystem = "exfat"
label = "PHOTOS"
"#;
