//! One side of a comparison: a volume or a directory of the host.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use fat_core::Node;

use crate::internal::host::{FileBytes, MAX_DEPTH};
use crate::internal::reader::Reader;
use crate::internal::{Context, refusal};
use crate::{Notice, Result};

#[derive(Clone, Copy)]
pub enum Side<'a> {
    Volume(&'a Reader<'a>),
    Directory(&'a Path),
}

pub enum Item<'a> {
    Directory,
    OnVolume(&'a Reader<'a>, Box<Node>),
    OnHost(PathBuf, u64),
}

/// The items of one side, by their paths.
type Items<'a> = BTreeMap<String, Item<'a>>;

impl<'a> Side<'a> {
    pub(super) fn items(self) -> Result<Items<'a>> {
        match self {
            Self::Volume(reader) => of_volume(reader),
            Self::Directory(top) => of_directory(top),
        }
    }
}

/// Reads a file of a volume, and fails if it is damaged.
struct Whole<'a>(FileBytes<'a>);

impl Read for Whole<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.0.damage.take().map_or(Ok(length), |damage| Err(io::Error::other(damage)))
    }
}

impl Item<'_> {
    /// `None` for a directory.
    pub fn size(&self) -> Option<u64> {
        match self {
            Self::Directory => None,
            Self::OnVolume(_, node) => Some(node.size()),
            Self::OnHost(_, size) => Some(*size),
        }
    }

    pub fn open(&self) -> io::Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Directory => Box::new(io::empty()),
            Self::OnVolume(reader, node) => Box::new(Whole(FileBytes::of(reader.disk, &reader.volume, node))),
            Self::OnHost(path, _) => Box::new(File::open(path)?),
        })
    }
}

fn of_volume<'a>(reader: &'a Reader<'a>) -> Result<Items<'a>> {
    let mut items = Items::new();
    let root = reader.volume.root();
    reader.verify("", &root)?;
    reader.walk("", &root, false, |path, node| {
        let item = if node.is_directory() { Item::Directory } else { Item::OnVolume(reader, node.clone().into()) };
        if items.insert(path.into(), item).is_some() {
            reader.supervisor.notice(Notice::problem("directory-damaged", path, "two entries have this name"));
        }
        Ok(true)
    })?;
    Ok(items)
}

/// Links are followed, as they are when a volume is filled from a directory.
fn of_directory<'a>(top: &Path) -> Result<Items<'a>> {
    let mut items = Items::new();
    let mut pending = vec![(top.to_owned(), String::new(), Vec::new())];
    while let Some((folder, path, mut ancestors)) = pending.pop() {
        let unreadable = |path: &Path| format!("cannot read {}", path.display());
        let real = folder.canonicalize().with_context(|| unreadable(&folder))?;
        if ancestors.contains(&real) || ancestors.len() > MAX_DEPTH {
            return Err(refusal(
                format!("{} leads back to a directory above it, or lies too deep", folder.display()),
                "removing it",
            ));
        }
        ancestors.push(real);
        for entry in fs::read_dir(&folder).with_context(|| unreadable(&folder))? {
            let host = entry.with_context(|| unreadable(&folder))?.path();
            let path = format!("{path}/{}", host.file_name().unwrap_or_default().to_string_lossy());
            let metadata = host.metadata().with_context(|| unreadable(&host))?;
            if metadata.is_dir() {
                items.insert(path.clone(), Item::Directory);
                pending.push((host, path, ancestors.clone()));
            } else if metadata.is_file() {
                items.insert(path, Item::OnHost(host, metadata.len()));
            } else {
                return Err(refusal(format!("{} is a device, socket or pipe", host.display()), "moving it away"));
            }
        }
    }
    Ok(items)
}
