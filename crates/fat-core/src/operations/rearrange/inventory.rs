//! Every file and directory of a consistent volume, and its clusters.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::dialect::codec::Member;
use crate::model::dialect::writer::Writer;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::slot::attribute;
use crate::model::observer::{Observer, tick};
use crate::model::storage::Storage;
use crate::operations::edit::open::{self, read_directory, root_metadata};

pub(crate) const ROOT: usize = 0;

/// A file or directory. It is kept small, since a volume can have millions.
pub(crate) struct Object {
    pub runs: Box<[Run]>,
    /// The size of a file. For a directory it is the size of the slots that are in use.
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

    /// Whether this is a file with the system attribute. A boot loader may have recorded the sectors of such a file.
    pub fn is_system_file(&self) -> bool {
        !self.is_directory() && self.attributes & attribute::SYSTEM != 0
    }

    pub fn cluster_count(&self) -> u32 {
        length(&self.runs)
    }

    pub fn is_fragmented(&self) -> bool {
        self.runs.len() > 1
    }

    pub fn members(&self) -> Range<usize> {
        self.members.start as usize..self.members.end as usize
    }
}

pub(crate) struct Inventory {
    pub writer: Box<dyn Writer>,
    /// The root comes first, and then the tree level by level. So a directory comes before all that is in it.
    pub objects: Vec<Object>,
}

impl Inventory {
    /// Checks the volume, and reads all its directories.
    pub fn take(storage: &dyn Storage, page: CodePage, observer: &dyn Observer) -> Result<Self> {
        let writer = open::open(storage, page, observer)?;
        if !writer.can_rearrange() {
            let problem = format!("a {} volume cannot be sorted or defragmented", writer.system());
            return Err(Error::refused(problem, "fatdump extract, and mkfat --from"));
        }
        let metadata = root_metadata(&*writer);
        let root = Object {
            runs: writer.extents(storage, &metadata).into(),
            size: 0,
            parent: 0,
            span: 0..0,
            members: 0..0,
            attributes: metadata.attributes,
            is_contiguous: false,
            depth: 0,
        };
        let mut inventory = Self { writer, objects: vec![root] };
        let mut next = ROOT;
        while next < inventory.objects.len() {
            if inventory.objects[next].is_directory() {
                tick(observer, "Reading directories", next as u64, inventory.objects.len() as u64)?;
                inventory.add_members(storage, next)?;
            }
            next += 1;
        }
        Ok(inventory)
    }

    /// Reads a directory, and appends its files and subdirectories to the objects.
    fn add_members(&mut self, storage: &dyn Storage, directory: usize) -> Result<()> {
        let codec = self.writer.codec();
        let first_member = self.objects.len() as u32;
        let depth = self.objects[directory].depth + 1;
        let mut used_bytes = 0;
        for parsed in codec.parse(&self.slots(storage, directory)?, directory == ROOT) {
            used_bytes += codec.room_for(parsed.span.len()) as u64;
            let Some(Member { metadata, .. }) = parsed.member else { continue };
            self.objects.push(Object {
                runs: self.writer.extents(storage, &metadata).into(),
                size: metadata.size,
                parent: directory as u32,
                span: parsed.span.start as u32..parsed.span.end as u32,
                members: 0..0,
                attributes: metadata.attributes,
                is_contiguous: metadata.is_contiguous,
                depth,
            });
        }
        self.objects[directory].members = first_member..self.objects.len() as u32;
        self.objects[directory].size = used_bytes;
        Ok(())
    }

    /// Reads the bytes of a directory.
    pub fn slots(&self, storage: &dyn Storage, directory: usize) -> Result<Vec<u8>> {
        Ok(read_directory(storage, &*self.writer, self.objects[directory].runs.to_vec())?.bytes)
    }

    /// Reads the files and subdirectories of a directory, in the order of [`Object::members`].
    pub fn read_members(&self, storage: &dyn Storage, directory: usize) -> Result<Vec<Member>> {
        let parsed = self.writer.codec().parse(&self.slots(storage, directory)?, directory == ROOT);
        Ok(parsed.into_iter().filter_map(|parsed| parsed.member).collect())
    }

    /// Returns the object at a path.
    pub fn find(&self, storage: &dyn Storage, path: &str) -> Result<usize> {
        let mut current = ROOT;
        for name in path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")) {
            current = self.child(storage, current, name)?.ok_or_else(|| Error::NotFound(path.into()))?;
        }
        Ok(current)
    }

    /// Returns the member of `parent` that has this name or alias, in any letter case.
    fn child(&self, storage: &dyn Storage, parent: usize, name: &str) -> Result<Option<usize>> {
        if !self.objects[parent].is_directory() {
            return Ok(None);
        }
        let codec = self.writer.codec();
        let wanted = codec.fold(name);
        for (member, id) in self.read_members(storage, parent)?.iter().zip(self.objects[parent].members()) {
            if member.names().any(|name| codec.fold(name) == wanted) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// Returns, for each object, whether it is at one of the paths or below one.
    pub fn select(&self, storage: &dyn Storage, paths: &[String]) -> Result<Vec<bool>> {
        let mut selected = vec![false; self.objects.len()];
        for path in paths {
            selected[self.find(storage, path)?] = true;
        }
        for (id, object) in self.objects.iter().enumerate() {
            selected[id] |= selected[object.parent as usize];
        }
        Ok(selected)
    }

    /// Returns the clusters that are not free.
    pub fn used(&self) -> ClusterSet {
        let heap = self.writer.heap();
        let mut used = ClusterSet::new(heap.end());
        used.insert(heap.cluster_numbers());
        for run in self.writer.free_runs() {
            used.remove(run);
        }
        used
    }

    /// Returns the clusters that are not free and belong to no object: bad ones, tables, and what vendors keep.
    pub fn unowned(&self) -> ClusterSet {
        let mut unowned = self.used();
        for run in self.objects.iter().flat_map(|object| &object.runs) {
            unowned.remove(run.clone());
        }
        unowned
    }
}
