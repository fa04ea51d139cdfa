//! A source and a target that are one file under two names. `devices/same_storage.rs` has the block devices.

use super::with_volume;
use crate::harness::*;

#[test]
fn no_command_writes_over_its_own_source() {
    let shell = Shell::for_mtools();
    shell.write("in/hard", "a file of the volume");
    shell.write("raw.toml", "table = \"mbr\"\n[[partition]]\ntype = \"linux\"\nimage = \"hard\"\n");
    shell.ok("mkfat disk.img --size 2M --from in && tar cf files.tar in && ln disk.img hard && ln -s hard soft");
    let state = "cksum disk.img hard files.tar raw.toml";
    let before = shell.ok(state);
    for (code, command, words) in [
        (1, "fatcard write -f disk.img hard", "both the image and the card"),
        (1, "fatcard write -f soft disk.img", "both the image and the card"),
        (1, "fatcard write -f - hard < disk.img", "both the image and the card"),
        (1, "fatcard read -f disk.img hard", "no place for a new image"),
        (1, "fatcard read -f - soft < disk.img", "no place for a new image"),
        (1, "mkfat -I files.tar --from files.tar", "both a source and the target"),
        (1, "mkfat -I files.tar --from - < files.tar", "both a source and the target"),
        (1, "mkfat -I disk.img --from hard", "the image itself"),
        (1, "mkfat -I disk.img --layout raw.toml", "both a source and the target"),
        (1, "mkfat -I raw.toml --layout raw.toml", "both a source and the target"),
        (1, "fatedit put disk.img hard /x", "the image itself"),
        (1, "fatedit sync disk.img soft /", "both a source and the target"),
        (1, "fatedit touch disk.img /x -o new --undo-file ./new", "both the undo file and the new image"),
        (8, "fatck disk.img -o hard", "exists already"),
        (1, "fatdump extract --force disk.img .", "the image that is being read"),
        (1, "fatdump extract --force - . < disk.img", "the image that is being read"),
        (1, "fatdump extract --tar disk.img 1<> hard", "the standard output"),
        (1, "fatdump cat disk.img hard --json 1<> hard", "the standard output"),
        (8, "fatck -y disk.img >> hard", "the standard output"),
        (1, "mcopy -n -i disk.img ::hard soft", "the image that is being read"),
        (1, "mcopy -n -i disk.img ::hard .", "the image that is being read"),
        (1, "mtype -i disk.img ::hard 1<> hard", "the standard output"),
        (1, "mcat -i disk.img :: >> hard", "the standard output"),
        (1, "ulimit -f 9000; mcat -w -i disk.img@@1M :: < hard", "the standard input"),
    ] {
        shell.refuses(code, command, words);
        assert_eq!(shell.ok(state), before, "{command}");
    }
    shell.ok("test ! -e new");
}

#[test]
fn a_backing_file_is_a_part_of_the_source() {
    if !has_tools("qemu-img") {
        return;
    }
    let shell = with_volume();
    shell.ok("fatedit touch disk.img /disk.img && cp disk.img before");
    shell.ok("qemu-img create -f qcow2 -b disk.img -F raw middle && qemu-img create -f qcow2 -b middle -F qcow2 top");
    shell.refuses(1, "fatcard write -f --follow-backing top disk.img", "both the image and the card");
    shell.refuses(1, "fatdump extract --force --follow-backing top .", "the image that is being read");
    shell.refuses(1, "fatdump cat --follow-backing top old.bin 1<> disk.img", "the standard output");
    shell.ok("cmp disk.img before");
}
