//! Boot sectors that are well formed and wrong, and files that look like the volume's own metadata.

use crate::harness::*;

fn camera_card(shape: Shape) -> Card {
    let mut card = Card::new(shape);
    for number in 0..6 {
        card.add(&format!("/DCIM/10{}/IMG_{number}.JPG", number % 2), 70_000 + number);
    }
    card
}

/// An exFAT card with the folder `D`, which holds a photo and the image of another exFAT volume.
fn exfat_card_with_image(shell: &Shell) -> ExCard {
    shell.write("inner/A/B/photo.jpg", vec![1; 50_001]);
    shell.write("inner/A/notes.txt", vec![2; 9001]);
    shell.write("outer/D/photo.jpg", vec![3; 70_001]);
    shell.ok("mkfat outer/D/backup.img --size 3M -F exfat -s 8 --from inner");
    shell.ok("mkfat outer.img --size 8M -F exfat -s 8 --from outer");
    ExCard::read(&shell.read("outer.img"))
}

#[test]
fn a_field_that_is_wrong_in_both_boot_sectors_is_corrected() {
    const RESERVED_SECTORS: usize = 14;
    const FAT_SECTORS: usize = 36;
    const ROOT_CLUSTER: usize = 44;
    let healthy = camera_card(Shape::FAT32);
    let inside_file = healthy.chain("/DCIM/100/IMG_0.JPG")[5] as u8;
    let faults = [
        (RESERVED_SECTORS, healthy.bytes[RESERVED_SECTORS] - 1),
        (FAT_SECTORS, healthy.bytes[FAT_SECTORS] - 1),
        (ROOT_CLUSTER, inside_file),
    ];
    for (offset, value) in faults {
        let mut card = healthy.clone();
        card.put_boot(offset, &[value]);
        repair(&mut card.bytes, &format!("field {offset}"));
        assert!(read_files(&card.bytes) == card.files, "field {offset}");
    }
}

#[test]
fn directories_inside_a_file_do_not_overrule_the_boot_sector() {
    let mut inner = Card::new(Shape::FAT16);
    inner.add("/A/B/NOTES.DOC", 24_000);
    inner.add("/A/B/CHART.GIF", 21_000);
    let mut card = Card::new(Shape::FAT16);
    card.add_bytes("/D/DUMP", &inner.bytes[inner.cluster_at(2)..][..40_000]);
    card.add("/D/PHOTO.JPG", 100_000);
    let folder = card.cluster_at(card.chain("/D")[0]);
    card.put(folder, &[0; 512]);
    let shell = Shell::with_image(&card.bytes);
    shell.run("fatck -y card.img");
    let after = shell.read("card.img");
    let data = card.cluster_at(card.chain("/D/DUMP")[0])..card.cluster_at(card.cursor);
    assert_eq!(after[..512], card.bytes[..512]);
    assert!(after[data.clone()] == card.bytes[data]);
}

#[test]
fn the_reserved_entry_of_an_empty_volume_is_repaired() {
    let mut card = Card::new(Shape::FAT16);
    let healthy = card.bytes.clone();
    for copy in 0..2 {
        card.put(card.fat_at(copy), &[0, 0]);
    }
    repair(&mut card.bytes, "FAT[0]");
    assert!(card.bytes == healthy);
}

#[test]
fn an_image_in_a_lost_exfat_folder_is_no_directory() {
    let shell = Shell::new();
    let mut card = exfat_card_with_image(&shell);
    let root = card.cluster_at(card.number(96, 4) as u32);
    card.put(root, &[0; 512]);
    repair(&mut card.bytes, "zeroed root");
    let files = read_files(&card.bytes);
    assert!(card.files.values().all(|contents| files.values().any(|found| found == contents)));
}

#[test]
fn exfat_boot_regions_of_an_earlier_format_stop_the_repair() {
    let shell = Shell::new();
    let card = exfat_card_with_image(&shell);
    for sectors in [4, 16] {
        shell.ok(&format!("mkfat earlier.img --force --size 8M -F exfat -s {sectors}"));
        let mut bytes = card.bytes.clone();
        bytes[..24 * 512].copy_from_slice(&shell.read("earlier.img")[..24 * 512]);
        shell.write("card.img", &bytes);
        shell.exits(4, "fatck -y card.img");
        assert!(shell.read("card.img") == bytes);
    }
}

#[test]
fn a_short_exfat_file_that_is_marked_as_a_directory_becomes_a_file_again() {
    let shell = Shell::new();
    // The first byte is that of a deleted entry.
    shell.write("tree/CONFIG.TXT", b"\x05 volts");
    shell.ok("mkfat x.img --size 4M -F exfat --from tree");
    let mut card = ExCard::read(&shell.read("x.img"));
    let slots = card.nodes["/CONFIG.TXT"].slots.clone();
    card.put(slots[0] + 4, &[0x10]);
    card.seal(&slots);
    preen(&mut card.bytes, "directory attribute");
    assert!(read_files(&card.bytes) == card.files);
}
