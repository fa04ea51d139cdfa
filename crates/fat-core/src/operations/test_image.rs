//! A small volume in memory, for the tests of the operations that change or recover files.

use std::io;
use std::sync::Arc;

use crate::dialects::Request;
use crate::dialects::fat::format::request::FormatRequest;
use crate::dialects::fat::record::fat_type::FatType;
use crate::model::clusters::set::Run;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::Tree;
use crate::model::findings::options::CheckOptions;
use crate::model::plan::steps::{ContentSource, Plan};
use crate::model::storage::read_vec;
use crate::operations::edit::commands::Edit;
use crate::operations::edit::merge::MergeOptions;
use crate::operations::repair::check_volume;
use crate::operations::volume::filesystem::Filesystem;

/// Returns bytes that have no zeros, and that differ between two seeds and between any two blocks.
pub(super) fn contents(seed: u8, size: usize) -> Vec<u8> {
    (0..size).map(|offset| ((usize::from(seed) + offset + offset / 509) % 127) as u8 | 0x80).collect()
}

struct OneFile(Vec<u8>);

impl ContentSource for OneFile {
    fn read(&self, _source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

/// Adds or replaces a file in a directory that exists.
pub(super) fn put(edit: &mut Edit, path: &str, bytes: &[u8]) {
    let (directory, name) = path.rsplit_once('/').unwrap();
    let mut tree = Tree::new(CodePage::default());
    tree.add_file(Tree::ROOT, name, Timestamp::MIN, false, bytes.len() as u64, 0);
    edit.merge(directory, &tree, Arc::new(OneFile(bytes.into())), MergeOptions::default(), &()).unwrap();
}

#[derive(Clone)]
pub(super) struct Image {
    pub bytes: Vec<u8>,
}

impl Image {
    fn format(request: Request, size: u64) -> Self {
        let tree = Tree::new(CodePage::default());
        let design = request.design(&tree, size).unwrap();
        let build = design.place(&tree, &[]).unwrap();
        let mut bytes = vec![0; size as usize];
        build.write_tables(&mut bytes, Timestamp::MIN, &()).unwrap();
        build.write_boot_sector(&mut bytes, 1).unwrap();
        Self { bytes }
    }

    /// Returns an empty FAT12 volume with 2,847 clusters of 512 bytes, and 224 slots in its root.
    pub fn floppy() -> Self {
        Self::format(Request::Fat(FormatRequest::default()), 1440 << 10)
    }

    /// Returns empty volumes with FAT12, FAT32 and exFAT.
    pub fn of_each_kind() -> [Self; 3] {
        let fat32 = FormatRequest { fat_type: Some(FatType::Fat32), permissive: true, ..FormatRequest::default() };
        [
            Self::floppy(),
            Self::format(Request::Fat(fat32), 2 << 20),
            Self::format(Request::ExFat(Default::default()), 2 << 20),
        ]
    }

    pub fn filesystem(&self) -> Filesystem<'_> {
        Filesystem::open(&self.bytes, CodePage::default()).unwrap()
    }

    pub fn open_edit(&self) -> Edit<'_> {
        Edit::open(&self.bytes, CodePage::default(), Timestamp::MIN.into(), &()).unwrap()
    }

    pub fn plan(&self, commands: impl FnOnce(&mut Edit)) -> Plan {
        let mut edit = self.open_edit();
        commands(&mut edit);
        edit.plan(false).unwrap()
    }

    pub fn edit(&mut self, commands: impl FnOnce(&mut Edit)) {
        self.plan(commands).apply(&mut self.bytes, &()).unwrap();
    }

    pub fn put(&mut self, path: &str, bytes: &[u8]) {
        self.edit(|edit| put(edit, path, bytes));
    }

    pub fn remove(&mut self, path: &str) {
        self.edit(|edit| edit.remove(path, false).unwrap());
    }

    /// Returns the image as a power cut would leave it after each step of the plan.
    pub fn after_each_step(&self, plan: &Plan) -> Vec<Self> {
        let mut image = self.clone();
        let mut images = Vec::new();
        for step in &plan.steps {
            Plan { steps: vec![step.clone()], ..Plan::default() }.apply(&mut image.bytes, &()).unwrap();
            images.push(image.clone());
        }
        images
    }

    /// Returns the contents of a file, or `None` if the path names nothing.
    pub fn read(&self, path: &str) -> Option<Vec<u8>> {
        let filesystem = self.filesystem();
        let (_, node) = filesystem.find(path, false).ok()?;
        let mut bytes = Vec::new();
        for range in filesystem.byte_ranges(&node, &filesystem.chain(&node)) {
            bytes.extend(read_vec(&self.bytes, range.start, (range.end - range.start) as usize).unwrap());
        }
        Some(bytes)
    }

    pub fn clusters(&self, path: &str) -> Vec<Run> {
        let filesystem = self.filesystem();
        let (_, node) = filesystem.find(path, false).unwrap();
        filesystem.chain(&node).extents
    }

    /// Returns the offsets of the slots of an entry.
    pub fn slots(&self, path: &str) -> Vec<u64> {
        let (_, node) = self.filesystem().find(path, false).unwrap();
        node.slots.offsets
    }

    /// Returns the names in a directory, in the order of their entries.
    pub fn names(&self, path: &str) -> Vec<String> {
        let filesystem = self.filesystem();
        let (_, directory) = filesystem.find(path, false).unwrap();
        filesystem.list(&directory, false).entries.into_iter().map(|node| node.name).collect()
    }

    pub fn free_bytes(&self) -> usize {
        let filesystem = self.filesystem();
        filesystem.heap().bytes_in(filesystem.usage(&()).unwrap().free) as usize
    }

    #[track_caller]
    pub fn assert_clean(&self) {
        let report = check_volume(&self.bytes, &CheckOptions::default(), &mut |_| true, &()).unwrap();
        assert!(report.plan.is_empty(), "{:?}", report.findings);
    }
}
