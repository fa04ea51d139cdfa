//! Plans that no pass would make, written by hand over small volumes of each dialect.

use super::*;
use crate::dialects::Request;
use crate::dialects::fat::format::request::FormatRequest;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat8::format::Fat8Request;
use crate::model::entry::node::Node;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::Tree;
use crate::model::storage::BLOCK;
use crate::operations::volume::filesystem::Filesystem;
use crate::operations::volume::identify::identify;

fn fat32() -> Request {
    Request::Fat(FormatRequest { fat_type: Some(FatType::Fat32), permissive: true, ..Default::default() })
}

/// A volume of each dialect, and its size.
fn all_dialects() -> [(Request, u64); 5] {
    let floppy = Fat8Request::named("nec-2d").unwrap();
    [
        (Request::Fat(Default::default()), 1440 << 10),
        (fat32(), 2 << 20),
        (Request::ExFat(Default::default()), 2 << 20),
        (Request::Fatx(Default::default()), 4 << 20),
        (Request::Fat8(floppy), floppy.usual_size()),
    ]
}

/// A volume with the files `A` and `B` of one size, and with `DIR/C` where it can have directories.
fn volume(request: &Request, size: u64) -> Vec<u8> {
    let now = Timestamp::new((2024, 5, 17), (12, 0, 0));
    let mut tree = Tree::new(Default::default());
    tree.add_file(Tree::ROOT, "A", now, false, 20_000, 1);
    tree.add_file(Tree::ROOT, "B", now, false, 20_000, 2);
    if !matches!(request, Request::Fat8(_)) {
        let directory = tree.add_directory(Tree::ROOT, "DIR", now);
        tree.add_file(directory, "C", now, false, 700, 3);
    }
    let mut disk = vec![0; size as usize];
    let design = request.design(&tree, size).unwrap();
    let build = design.place(&tree, &[]).unwrap();
    build.write_tables(&mut disk, now, &()).unwrap();
    build.write_boot_sector(&mut disk, 1).unwrap();
    for (file, byte) in build.placements().iter().zip(b'a'..) {
        disk[file.offset as usize..][..file.size as usize].fill(byte);
    }
    disk
}

fn find(disk: &Vec<u8>, path: &str) -> Node {
    Filesystem::open(disk, Default::default()).unwrap().find(path, false).unwrap().1
}

fn start_of(disk: &Vec<u8>, node: &Node) -> u64 {
    Filesystem::open(disk, Default::default()).unwrap().heap().cluster_offset(node.first_cluster())
}

/// The objections to writing these bytes at these offsets.
fn objections_to(disk: &Vec<u8>, writes: &[(u64, &[u8])]) -> Vec<Objection> {
    let mut planned = Overlay::new(disk);
    for &(offset, bytes) in writes {
        let within = offset as usize % BLOCK;
        planned.block_mut(offset - within as u64)[within..][..bytes.len()].copy_from_slice(bytes);
    }
    objections(identify(disk).unwrap(), &planned, &CheckOptions::default(), &()).unwrap()
}

/// The first byte of a slot that is deleted, in the dialect of the request.
fn deletion_mark(request: &Request) -> u8 {
    match request {
        Request::ExFat(_) => 0x05,
        Request::Fat8(_) => 0,
        _ => 0xE5,
    }
}

#[test]
fn a_file_keeps_its_path_in_every_dialect() {
    for (request, size) in all_dialects() {
        let disk = volume(&request, size);
        let slot = find(&disk, "/B").slots.offsets[0];
        let objections = objections_to(&disk, &[(slot, &[deletion_mark(&request)])]);
        assert_eq!(objections, [Objection::TakesPath("/B".into())], "{request:?}");
    }
}

#[test]
fn a_file_keeps_its_bytes_in_every_dialect() {
    for (request, size) in all_dialects() {
        let disk = volume(&request, size);
        let file = find(&disk, "/A");
        let objections = objections_to(&disk, &[(start_of(&disk, &file) + 9, b"x")]);
        let expected = [Objection::ChangesBytes("/A".into()), Objection::OverwritesCluster(file.first_cluster())];
        assert_eq!(objections, expected, "{request:?}");
    }
}

#[test]
fn the_data_of_a_lost_file_is_not_overwritten_in_any_dialect() {
    for (request, size) in all_dialects() {
        let mut disk = volume(&request, size);
        let file = find(&disk, "/A");
        let start = start_of(&disk, &file);
        disk[file.slots.offsets[0] as usize] = deletion_mark(&request);
        let objections = objections_to(&disk, &[(start, &[0xE5])]);
        assert_eq!(objections, [Objection::OverwritesCluster(file.first_cluster())], "{request:?}");
    }
}

#[test]
fn a_blank_cluster_may_be_written_in_every_dialect() {
    for (request, size) in all_dialects() {
        assert_eq!(objections_to(&volume(&request, size), &[(size - 40_960, b"FOUND")]), [], "{request:?}");
    }
}

#[test]
fn the_files_below_a_directory_keep_their_paths() {
    let disk = volume(&fat32(), 2 << 20);
    let slot = find(&disk, "/DIR").slots.offsets[0];
    assert_eq!(objections_to(&disk, &[(slot, b"X")]), [Objection::TakesPath("/DIR/C".into())]);
}

#[test]
fn of_two_equal_files_on_one_chain_neither_is_shown_to_be_wrong() {
    let mut disk = volume(&fat32(), 2 << 20);
    let one = find(&disk, "/A");
    let other = find(&disk, "/B");
    let first_cluster = |node: &Node| (node.first_cluster() as u16).to_le_bytes();
    disk[one.slots.offsets[0] as usize + 26..][..2].copy_from_slice(&first_cluster(&other));
    let swap = [(other.slots.offsets[0] + 26, &first_cluster(&one)[..])];
    assert_eq!(objections_to(&disk, &swap), [Objection::ChangesBytes("/B".into())]);
}

#[test]
fn a_file_that_starts_inside_another_may_be_given_its_own_chain() {
    let mut disk = volume(&fat32(), 2 << 20);
    let file = find(&disk, "/DIR/C");
    let other = find(&disk, "/B");
    let field = file.slots.offsets[0] + 26;
    disk[field as usize..][..2].copy_from_slice(&(other.first_cluster() as u16 + 3).to_le_bytes());
    assert_eq!(objections_to(&disk, &[(field, &(file.first_cluster() as u16).to_le_bytes())]), []);
}

#[test]
fn the_root_moves_only_from_a_subdirectory_to_the_root() {
    const ROOT_CLUSTER: usize = 44;
    let mut disk = volume(&fat32(), 2 << 20);
    let directory = find(&disk, "/DIR").first_cluster().to_le_bytes();
    assert_eq!(objections_to(&disk, &[(ROOT_CLUSTER as u64, &directory)]), [Objection::ChangesLayout]);
    disk[ROOT_CLUSTER..][..4].copy_from_slice(&directory);
    assert_eq!(objections_to(&disk, &[(ROOT_CLUSTER as u64, &[2, 0, 0, 0])]), []);
}

#[test]
fn the_size_of_a_cluster_changes_only_to_the_one_that_the_files_have() {
    const SECTORS_PER_CLUSTER: usize = 13;
    let mut disk = volume(&fat32(), 2 << 20);
    let right = disk[SECTORS_PER_CLUSTER];
    assert_eq!(objections_to(&disk, &[(SECTORS_PER_CLUSTER as u64, &[2 * right])]), [Objection::ChangesLayout]);
    disk[SECTORS_PER_CLUSTER] = 2 * right;
    assert_eq!(objections_to(&disk, &[(SECTORS_PER_CLUSTER as u64, &[right])]), []);
}
