//! What cameras, factories and later revisions put on exFAT, and we never do.

use crate::harness::*;

/// Clusters of 4 KiB; `/DCIM` ends with `/DCIM/b.jpg`.
fn card() -> ExCard {
    let shell = Shell::new();
    let rng = &mut rng(1);
    ["a.jpg", "b.jpg"].iter().for_each(|name| shell.write(&format!("tree/DCIM/{name}"), contents::noise(rng, 9000)));
    shell.ok("mkfat card.img -F exfat --size 4M -s 8 --from tree");
    ExCard::read(&shell.read("card.img"))
}

#[track_caller]
fn untouched(card: &ExCard) -> Shell {
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatck -y card.img && fatdump extract card.img out");
    assert!(shell.read("card.img") == card.bytes && host_files(&shell.path("out")) == card.files);
    shell
}

/// An entry of this type that owns `cluster`, which is filled with the type.
fn owning(card: &mut ExCard, kind: u8, cluster: u32) -> [u8; 32] {
    let mut slot = [0; 32];
    let bit = card.bit_at(cluster);
    (slot[0], slot[if kind & 0x40 == 0 { 4 } else { 1 }], slot[6], slot[25]) = (kind, 3, 0x77, 0x10);
    slot[20..24].copy_from_slice(&cluster.to_le_bytes());
    card.bytes[bit] |= 1 << ((cluster - 2) % 8);
    card.put(card.cluster_at(cluster), &[kind; 4096]);
    slot
}

fn has(image: &[u8], slot: &[u8]) -> bool {
    image.chunks(32).any(|case| case == slot)
}

#[test]
fn unknown_entries_stay_until_what_they_belong_to_is_removed() {
    let mut card = card();
    let end = card.slot_of("/DCIM", 0);
    let mut set = card.nodes["/DCIM/b.jpg"].slots.clone();
    let slots = [(0xE1, 500), (0xC5, 501), (0xB0, 502)].map(|(kind, cluster)| owning(&mut card, kind, cluster));
    card.put(end, slots.as_flattened());
    set.extend([end, end + 32]);
    card.seal(&set);
    card.seal(&[end + 64]);
    let guid = card.slot_of("", 0);
    card.put(guid, &[0xA0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8]);
    card.seal(&[guid]);
    let shell = untouched(&card);
    shell.ok("fatedit mv card.img /DCIM/b.jpg '/DCIM/0 a name that takes more slots.jpg' && fatlabel card.img new");
    shell.ok("fatedit sort card.img && fatedit defrag card.img && head -c 3M /dev/zero | fatedit put card.img - /fill");
    shell.ok("fatck card.img");
    let after = shell.read("card.img");
    assert!([end, end + 32, end + 64, guid].iter().all(|&at| has(&after, &card.bytes[at..at + 32])));
    assert!(
        after[card.cluster_at(500)..card.cluster_at(503)] == card.bytes[card.cluster_at(500)..card.cluster_at(503)]
    );
    assert!(shell.exits(1, "fatedit resize card.img 8M").err.contains("extension"));
    shell.ok("fatedit rm -r card.img /DCIM && fatck card.img && fatedit resize card.img 8M");
    assert!(has(&shell.read("card.img"), &card.bytes[guid..guid + 32]));
}

#[test]
fn oem_parameters_outlive_a_label_a_resize_and_a_format() {
    let mut card = card();
    let parameters = contents::noise(&mut rng(2), 48);
    card.change_boot(9 * 512, &parameters);
    let shell = untouched(&card);
    for line in ["fatlabel -i card.img 12345678", "fatedit resize card.img 9M", "mkfat -I card.img -F exfat"] {
        shell.ok(&format!("{line} && fatck card.img"));
        assert!([9, 21].iter().all(|case| shell.read("card.img")[case * 512..][..48] == parameters), "{line}");
    }
}

#[test]
fn a_bitmap_may_be_longer_than_needed() {
    let mut card = card();
    let size = card.slot_of("", 0x81) + 24;
    card.put(size, &(card.number(size, 4) as u32 + 5).to_le_bytes());
    untouched(&card).ok("fatedit mkdir card.img /new && fatck card.img");
}

#[test]
fn garbage_after_the_end_is_no_entry_and_does_not_become_one() {
    let mut card = card();
    card.put(card.slot_of("/DCIM", 0) + 1, &contents::noise(&mut rng(2), 2000));
    let shell = untouched(&card);
    shell.ok("fatedit touch card.img /DCIM/new && fatck card.img");
    assert_eq!(read_files(&shell.read("card.img")).len(), 3);
}

#[test]
fn the_volume_s_own_up_case_table_decides_which_names_are_the_same() {
    let mut card = card();
    let entry = card.slot_of("", 0x82);
    let table = card.cluster_at(card.upcase[0]);
    card.put(table + 2 * usize::from(b'\xE4'), &[0xE4, 0]);
    let bytes = &card.bytes[table..][..card.number(entry + 24, 4)];
    let sum = bytes.iter().fold(0, |sum: u32, &byte| sum.rotate_right(1).wrapping_add(byte.into()));
    card.put(entry + 4, &sum.to_le_bytes());
    let shell = untouched(&card);
    shell.ok("fatedit touch card.img ä Ä ö Ö && fatedit resize card.img 9M && fatck card.img");
    assert_eq!(read_files(&shell.read("card.img")).len(), 2 + 3);
}

#[test]
fn a_directory_may_be_empty_and_one_of_odd_length_is_rounded_up() {
    let mut card = card();
    let healthy = card.bytes.clone();
    [8, 24].into_iter().for_each(|at| card.change_stream("/DCIM", at, &96u64.to_le_bytes()));
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatdump extract card.img out");
    shell.exits(1, "fatck -p card.img");
    assert!(host_files(&shell.path("out")) == card.files && shell.read("card.img") == healthy);

    shell.ok("fatedit mkdir card.img /void");
    let mut card = ExCard::read(&shell.read("card.img"));
    let cluster = card.nodes["/void"].chain[0];
    let bit = card.bit_at(cluster);
    card.bytes[bit] &= !(1 << ((cluster - 2) % 8));
    [(1, &[1][..]), (8, &[0; 24])].into_iter().for_each(|(at, bytes)| card.change_stream("/void", at, bytes));
    let shell = untouched(&card);
    shell.ok("cp card.img copy && fatedit touch card.img /void/new && fatck card.img");
    shell.ok("fatedit sort copy && fatedit defrag copy && fatedit resize copy 9M && fatck copy");
}

#[test]
fn a_volume_that_is_larger_than_its_card_is_read_and_made_to_fit() {
    let mut card = card();
    card.bytes.truncate(card.bytes.len() - 20_480);
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatdump extract card.img out");
    shell.exits(1, "fatck -y card.img");
    shell.ok("fatck card.img");
    assert!(host_files(&shell.path("out")) == card.files && read_files(&shell.read("card.img")) == card.files);
}

#[test]
fn texfat_is_read_through_its_active_tables_and_never_written() {
    let shell = Shell::new();
    shell.ok("mkdir tree && seq 9999 > tree/file && mkfat card.img -F exfat --size 4M -s 8 -R 32 --from tree");
    let mut card = ExCard::read(&shell.read("card.img"));
    let old = card.slot_of("", 0x81);
    let end = card.slot_of("", 0);
    let mut bitmap = owning(&mut card, 0x81, 500);
    (bitmap[1], bitmap[4], bitmap[6]) = (1, 0, 0);
    bitmap[24..].copy_from_slice(&card.bytes[old + 24..old + 32]);
    card.put(end, &bitmap);
    card.put(card.link_at(500), &[0xFF; 4]);
    let stale = card.cluster_at(card.bitmap[0]);
    let active = card.cluster_at(500);
    card.bytes.copy_within(stale..stale + 4096, active);
    card.put(stale, &[0; 4096]);
    // The FAT becomes the second, after an empty one.
    card.change_boot(80, &[32 - card.bytes[84]]);
    card.change_boot(110, &[2]);
    card.put(106, &[1]);
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatck card.img && fatdump extract card.img out");
    assert!(host_files(&shell.path("out")) == card.files);
    for line in ["fatlabel card.img NEW", "fatedit mkdir card.img new", "fatedit resize card.img 9M"] {
        assert!(shell.exits(1, line).err.contains("TexFAT"), "{line}");
    }
    card.put(106, &[3]);
    shell.write("card.img", &card.bytes);
    assert!(shell.exits(4, "fatck -y card.img").out.contains("TexFAT") && shell.read("card.img") == card.bytes);
}

#[test]
fn another_major_revision_is_refused_and_a_minor_one_is_not() {
    let mut card = card();
    card.change_boot(104, &[5, 1]);
    card.put(106, &[8]);
    let shell = untouched(&card);
    shell.ok("fatedit mkdir card.img new");
    assert_eq!(shell.read("card.img")[104..108], [5, 1, 0, 0], "a change clears ClearToZero");
    card.change_boot(104, &[0, 2]);
    shell.write("card.img", &card.bytes);
    assert!(shell.exits(8, "fatck -y card.img").err.contains("revision 2") && shell.read("card.img") == card.bytes);
}
