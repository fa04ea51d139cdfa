//! Every file and directory of a consistent volume, and its clusters.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::dialect::writer::Writer;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::slot::attribute;
use crate::model::observer::{Observer, tick};
use crate::model::storage::Storage;
use crate::operations::edit::open::{self, read_directory, root_metadata};

pub(crate) const ROOT: usize = 0;

pub(crate) struct Object {
    pub runs: Box<[Run]>,
    /// The bytes of a file; for a directory, those of the slots that are in use.
    pub size: u64,
    pub parent: u32,
    /// The bytes of its entry in the parent.
    pub span: Range<u32>,
    /// The objects in a directory, in the order of their entries.
    pub members: Range<u32>,
    pub attributes: u8,
    pub is_contiguous: bool,
    pub depth: u32,
}

impl Object {
    pub fn is_directory(&self) -> bool {
        self.attributes & attribute::DIRECTORY != 0
    }

    /// Boot loaders know the sectors of these.
    pub fn is_system_file(&self) -> bool {
        !self.is_directory() && self.attributes & attribute::SYSTEM != 0
    }

    pub fn members(&self) -> Range<usize> {
        self.members.start as usize..self.members.end as usize
    }
}

pub(crate) struct Inventory {
    pub writer: Box<dyn Writer>,
    /// Level by level.
    pub objects: Vec<Object>,
}

impl Inventory {
    pub fn take(storage: &dyn Storage, page: CodePage, observer: &dyn Observer) -> Result<Self> {
        let writer = open::open(storage, page, observer)?;
        if !writer.can_rearrange() {
            let problem = format!("a {} volume cannot be sorted or defragmented", writer.system());
            return Err(crate::error::Error::refused(problem, "fatdump extract, and mkfat --from"));
        }
        let root = root_metadata(&*writer);
        let runs = writer.extents(storage, &root).into();
        let objects = vec![Object {
            runs,
            size: 0,
            parent: 0,
            span: 0..0,
            members: 0..0,
            attributes: root.attributes,
            is_contiguous: false,
            depth: 0,
        }];
        let (mut inventory, mut next) = (Self { writer, objects }, 0);
        while let Some(object) = inventory.objects.get(next) {
            if object.is_directory() {
                tick(observer, "Reading directories", next as u64, inventory.objects.len() as u64)?;
                let (first, depth, mut size) = (inventory.objects.len() as u32, object.depth + 1, 0);
                for parsed in inventory.writer.codec().parse(&inventory.slots(storage, next)?, next == ROOT) {
                    size += inventory.writer.codec().room_for(parsed.span.len()) as u64;
                    inventory.objects.extend(parsed.member.map(|member| Object {
                        runs: inventory.writer.extents(storage, &member.metadata).into(),
                        size: member.metadata.size,
                        parent: next as u32,
                        span: parsed.span.start as u32..parsed.span.end as u32,
                        members: 0..0,
                        attributes: member.metadata.attributes,
                        is_contiguous: member.metadata.is_contiguous,
                        depth,
                    }));
                }
                (inventory.objects[next].members, inventory.objects[next].size) =
                    (first..inventory.objects.len() as u32, size);
            }
            next += 1;
        }
        Ok(inventory)
    }

    pub fn slots(&self, storage: &dyn Storage, directory: usize) -> Result<Vec<u8>> {
        Ok(read_directory(storage, &*self.writer, self.objects[directory].runs.to_vec())?.bytes)
    }

    pub fn find(&self, storage: &dyn Storage, path: &str) -> Result<usize> {
        let codec = self.writer.codec();
        path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).try_fold(ROOT, |at, name| {
            let (slots, name) =
                (if self.objects[at].is_directory() { self.slots(storage, at)? } else { Vec::new() }, codec.fold(name));
            let mut members = codec
                .parse(&slots, at == ROOT)
                .into_iter()
                .filter_map(|parsed| parsed.member)
                .zip(self.objects[at].members());
            let found = members
                .find(|(member, _)| member.alias.iter().chain([&member.name]).any(|text| codec.fold(text) == name));
            found.map(|found| found.1).ok_or_else(|| Error::NotFound(path.into()))
        })
    }

    /// For each object, whether it is at one of the paths or below one.
    pub fn select(&self, storage: &dyn Storage, paths: &[String]) -> Result<Vec<bool>> {
        let mut selected = vec![false; self.objects.len()];
        for path in paths {
            selected[self.find(storage, path)?] = true;
        }
        (1..selected.len()).for_each(|id| selected[id] |= selected[self.objects[id].parent as usize]);
        Ok(selected)
    }

    pub fn used(&self) -> ClusterSet {
        let heap = self.writer.heap();
        let mut used = ClusterSet::new(heap.end());
        used.insert(heap.cluster_numbers());
        self.writer.free_runs().into_iter().for_each(|run| used.remove(run));
        used
    }

    /// The clusters that are not free and belong to no object: bad ones, tables, and what vendors keep.
    pub fn unowned(&self) -> ClusterSet {
        let mut unowned = self.used();
        self.objects.iter().flat_map(|object| &object.runs).for_each(|run| unowned.remove(run.clone()));
        unowned
    }
}
