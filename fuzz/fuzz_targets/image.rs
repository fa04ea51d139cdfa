//! Turns a fuzzer's bytes into a small volume: a healthy one, with the bytes as edits to it.

use std::sync::LazyLock;

use fat_core::{Blueprint, CodePage, FatType, FormatRequest, Timestamp, Tree};

const SIZE: usize = 96 << 10;

static HEALTHY: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| [FatType::Fat12, FatType::Fat32].map(healthy));

fn healthy(fat_type: FatType) -> Vec<u8> {
    let (mut tree, mut request, mut image) = (Tree::new(CodePage::default()), FormatRequest::default(), vec![0; SIZE]);
    let outer = tree.add_directory(Tree::ROOT, "A directory", Timestamp::MIN);
    let inner = tree.add_directory(outer, "INNER", Timestamp::MIN);
    for number in 0..18 {
        let name = if number % 4 == 0 { format!("F{number}.BIN") } else { format!("a long name, number {number}") };
        tree.add_file(
            [Tree::ROOT, outer, outer, inner][number % 4],
            &name,
            Timestamp::MIN,
            false,
            number as u64 * 230,
            number,
        );
    }
    (request.fat_type, request.permissive) = (Some(fat_type), true);
    request.reserved_sectors = Some(if fat_type == FatType::Fat32 { 8 } else { 1 });
    let layout = tree.layout(&request, SIZE as u64).unwrap();
    let blueprint = Blueprint::new(&layout, &tree, &[]).unwrap();
    blueprint.write_tables(&mut image, Timestamp::MIN, &()).unwrap();
    blueprint
        .placements()
        .for_each(|file| image[file.offset as usize..][..file.size as usize].fill(0x80 | file.source as u8));
    blueprint.write_boot_sector(&mut image, 1).unwrap();
    image
}

/// The first byte picks the type and the length. Each four after it are an edit: where, how, and with what.
pub fn from(data: &[u8]) -> Vec<u8> {
    let (&choice, edits) = data.split_first().unwrap_or((&0, &[]));
    let mut image = HEALTHY[usize::from(choice & 1)].clone();
    let fat_size = usize::from(if choice & 1 == 0 { image[22] } else { image[36] }) * 512;
    for &[low, high, how, value] in edits.as_chunks().0 {
        // The tables and directories are all in the first 16 KiB.
        let at = usize::from(u16::from_le_bytes([low, high]) & 0x3FFF);
        match how {
            0 => image[at & !511..][..512].fill(value),
            1..8 => image.copy_within(usize::from(value) * 64..usize::from(value) * 64 + (32 << (how % 5)), at & !31),
            8..128 => image[at] = value,
            _ => (image[at], image[at + fat_size]) = (value, value),
        }
    }
    image.truncate(if choice >= 0xC0 { usize::from(choice - 0xC0) * 1500 } else { SIZE });
    image
}
