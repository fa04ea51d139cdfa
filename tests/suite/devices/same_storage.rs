//! A source and a target that are the same storage, through loop devices, partitions and mounts.

use super::Loop;

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn a_device_is_the_same_as_its_file_and_holds_its_partitions() {
    let card = Loop::attach("");
    card.shell.write("in/a.txt", "contents");
    card.shell.write(
        "two.toml",
        "table = \"mbr\"\n[[partition]]\nsize = \"4M\"\nfrom = \"in\"\n[[partition]]\nsize = \"4M\"\ntype = \"linux\"\n",
    );
    // Not every kernel reads partition tables.
    card.ok("mkfat DEV --layout two.toml && partx -u DEV && head -c 9M disk > before");
    for (command, words) in [
        ("fatcard write -f disk DEV", "both the image and the card"),
        ("fatcard write -f DEV disk", "both the image and the card"),
        ("fatcard write -f DEVp1 DEV", "both the image and the card"),
        ("fatcard write -f DEVp1 disk", "both the image and the card"),
        ("fatcard read -f DEVp1 disk", "no place for a new image"),
        ("mkfat -I DEV --from disk", "the image itself"),
        ("fatdump extract --tar DEVp1 1<> DEV", "the standard output"),
    ] {
        card.refuses(1, command, words);
        card.ok("cmp -n 9M DEV before && cmp -n 9M disk before");
    }
    card.ok("fatcard write -f DEVp1 DEVp2 && fatdump diff DEVp2 in");

    // Another partition is a fine place for output.
    card.ok("mke2fs -q -F -t ext4 DEVp2 && mkdir 'mount point' && mount DEVp2 'mount point'");
    card.ok("fatdump extract DEV --partition 1 'mount point/out' && diff -r in 'mount point/out'");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn nothing_is_written_into_a_filesystem_on_the_source() {
    let card = Loop::attach("");
    card.shell.write("in/a.txt", "contents");
    card.ok("mke2fs -q -t ext4 DEV 20M && mkdir 'mount point' && mount DEV 'mount point'");
    card.ok("mkfat 'mount point/a.img' --size 1M --from in");
    card.refuses(1, "fatcard write -f 'mount point/a.img' DEV", "lies on the other");
    card.refuses(1, "fatcard write -f 'mount point/a.img' disk", "lies on the other");
    card.refuses(1, "fatcard read disk 'mount point/new.img'", "on the card itself");
    card.refuses(1, "fatcard read -f 'mount point/a.img' disk", "no place for a new image");
    card.refuses(1, "mkfat other.img --size 1M && fatcard read -f other.img disk", "is mounted");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn a_bind_mount_is_the_same_folder() {
    let card = Loop::attach("");
    card.ok("mkdir real 'mount point' && mkfat real/a.img --size 1M && mount --bind real 'mount point'");
    card.refuses(1, "fatcard write -f real/a.img 'mount point/a.img'", "both the image and the card");
}
