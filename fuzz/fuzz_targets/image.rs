//! Turns a fuzzer's bytes into a small volume: a healthy one, with the bytes as edits to it.

use std::sync::LazyLock;

use fat_core::{CodePage, ExFatRequest, FatType, FormatRequest, Request, Timestamp, Tree};

const SIZE: usize = 96 << 10;

static HEALTHY: LazyLock<[Vec<u8>; 3]> =
    LazyLock::new(|| [Some(FatType::Fat12), Some(FatType::Fat32), None].map(healthy));

/// Without a type, exFAT.
fn healthy(fat_type: Option<FatType>) -> Vec<u8> {
    let (mut tree, mut request) = (Tree::new(CodePage::default()), FormatRequest::default());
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
    (request.fat_type, request.permissive) = (fat_type, true);
    request.reserved_sectors = Some(if fat_type == Some(FatType::Fat32) { 8 } else { 1 });
    let mut exfat = ExFatRequest::default();
    exfat.sectors_per_cluster = Some(1);
    let (request, size) =
        if fat_type.is_some() { (Request::Fat(request), SIZE) } else { (Request::ExFat(exfat), 1 << 20) };
    let (design, mut image) = (request.design(&tree, size as u64).unwrap(), vec![0; size]);
    let build = design.place(&tree, &[]).unwrap();
    build.write_tables(&mut image, Timestamp::MIN, &()).unwrap();
    build
        .placements()
        .into_iter()
        .for_each(|file| image[file.offset as usize..][..file.size as usize].fill(0x80 | file.source as u8));
    build.write_boot_sector(&mut image, 1).unwrap();
    image
}

/// The first byte picks the type and the length. Each four after it are an edit: where, how, and with what.
pub fn from(data: &[u8]) -> Vec<u8> {
    let (&choice, edits) = data.split_first().unwrap_or((&0, &[]));
    let is_exfat = choice & 0x10 != 0;
    let mut image = HEALTHY[if is_exfat { 2 } else { usize::from(choice & 1) }].clone();
    let fat_size = usize::from(if is_exfat {
        12
    } else if choice & 1 == 0 {
        image[22]
    } else {
        image[36]
    }) * 512;
    for &[low, high, how, value] in edits.as_chunks().0 {
        // The tables and directories are all in the first 16 KiB, or on exFAT 32.
        let at = usize::from(u16::from_le_bytes([low, high]) & if is_exfat { 0x7FFF } else { 0x3FFF });
        match how {
            0 => image[at & !511..][..512].fill(value),
            1..8 => image.copy_within(usize::from(value) * 64..usize::from(value) * 64 + (32 << (how % 5)), at & !31),
            8..128 => image[at] = value,
            _ => (image[at], image[at + fat_size]) = (value, value),
        }
    }
    image.truncate(if choice >= 0xC0 { usize::from(choice - 0xC0) * 1500 } else { usize::MAX });
    image
}
