//! A directory of the host as a source. Symbolic links are followed.

use std::fs::{self, DirEntry, Metadata};
use std::path::Path;

use fat_core::{NodeId, Tree};

use super::fingerprint::{Fingerprint, Inode, is_read_only, mode};
use super::{Gatherer, Source};
use crate::Result;
use crate::internal::Context;

fn inode(path: &Path) -> Inode {
    Fingerprint::of(&path.metadata().ok()?).inode
}

struct Walk<'a, 'g> {
    gatherer: &'a mut Gatherer<'g>,
    /// The image itself, or the file under a loop device. It is left out.
    target_files: Vec<Inode>,
    /// Making the image changes its folder.
    target_folder: Inode,
    ancestors: Vec<Inode>,
}

/// Adds what is in a directory.
pub(super) fn add(gatherer: &mut Gatherer, top: &Path) -> Result<()> {
    let unreadable = || format!("cannot read {}", top.display());
    let metadata = top.metadata().with_context(unreadable)?;
    let entries = list(top).with_context(unreadable)?;
    Walk::new(gatherer).enter(top, &metadata, entries, Tree::ROOT, "")
}

/// Adds a file or a directory itself.
pub(super) fn add_as(gatherer: &mut Gatherer, host: &Path, metadata: Metadata, name: &str) -> Result<()> {
    if gatherer.sources.target_footprint.uses_file(host) {
        gatherer.problem(&host.display().to_string(), "it is the image itself");
    } else if let Err(reason) =
        Walk::new(gatherer).add_entry(host, Ok(metadata), Tree::ROOT, Some(name), &format!("/{name}"))?
    {
        gatherer.problem(&host.display().to_string(), reason);
    }
    Ok(())
}

fn list(directory: &Path) -> std::io::Result<Vec<DirEntry>> {
    fs::read_dir(directory)?.collect()
}

impl<'a, 'g> Walk<'a, 'g> {
    fn new(gatherer: &'a mut Gatherer<'g>) -> Self {
        let target = &gatherer.sources.target;
        let target_folder = target.parent().and_then(|folder| inode(&Path::new(".").join(folder)));
        let target_files = gatherer.sources.target_footprint.inodes().into_iter().map(Some).collect();
        Self { gatherer, target_files, target_folder, ancestors: Vec::new() }
    }

    fn enter(
        &mut self,
        host: &Path,
        metadata: &Metadata,
        entries: Vec<DirEntry>,
        node: NodeId,
        path: &str,
    ) -> Result<()> {
        let fingerprint = Fingerprint::of(metadata);
        if fingerprint.inode.is_some() && fingerprint.inode != self.target_folder {
            self.gatherer.contents.files.directories.push((host.into(), fingerprint));
        }
        self.ancestors.push(fingerprint.inode);
        // The entries keep their directory open, so they are let go before going deeper.
        let looked_at: Vec<_> = entries.into_iter().map(|entry| (entry.file_name(), entry.metadata())).collect();
        for (name, metadata) in looked_at {
            let host = host.join(&name);
            let path = format!("{path}/{}", name.to_string_lossy());
            if self.gatherer.admits(&path, self.ancestors.len())?
                && let Err(reason) = self.add_entry(&host, metadata, node, name.to_str(), &path)?
            {
                self.gatherer.problem(&path, reason);
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    /// The inner error is a problem with this one entry.
    fn add_entry(
        &mut self,
        host: &Path,
        metadata: std::io::Result<Metadata>,
        parent: NodeId,
        name: Option<&str>,
        path: &str,
    ) -> Result<std::result::Result<(), String>> {
        let metadata = match metadata {
            Ok(link) if link.is_symlink() => host.metadata().map_err(|cause| match cause.kind() {
                std::io::ErrorKind::NotFound => "it is a dangling symbolic link".to_owned(),
                _ => format!("it is a symbolic link that loops or cannot be followed: {cause}"),
            }),
            other => other.map_err(|cause| format!("it cannot be read: {cause}")),
        };
        let metadata = match metadata {
            Ok(metadata) => metadata,
            Err(reason) => return Ok(Err(reason)),
        };
        let Some(name) = name else { return Ok(Err("the name is not valid UTF-8".into())) };
        // Windows lists a directory with sizes and times that may be out of date.
        let metadata = if cfg!(windows) { host.metadata().unwrap_or(metadata) } else { metadata };
        let fingerprint = Fingerprint::of(&metadata);
        let (seconds, nanoseconds) = fingerprint.modified;
        let modified = self.gatherer.sources.clock.moment(seconds, nanoseconds);
        let target = &self.gatherer.sources.target;
        let has_target_path =
            || host.file_name() == target.file_name() && host.canonicalize().ok() == target.canonicalize().ok();
        if fingerprint.inode.map_or_else(has_target_path, |inode| self.target_files.contains(&Some(inode))) {
            return Ok(Ok(()));
        } else if metadata.is_dir() && fingerprint.inode.is_some() && self.ancestors.contains(&fingerprint.inode) {
            return Ok(Err("it is a symbolic link that loops back to a directory above it".into()));
        } else if metadata.is_dir() {
            return match list(host) {
                Ok(entries) => {
                    let node = self.gatherer.contents.tree.insert_directory(parent, name, modified);
                    self.enter(host, &metadata, entries, node, path).map(Ok)
                }
                Err(cause) => Ok(Err(format!("it cannot be read: {cause}"))),
            };
        } else if !metadata.is_file() {
            return Ok(Err("it is a device, socket or pipe, which FAT cannot hold".into()));
        } else if mode(&metadata) & 0o444 != 0o444
            && let Err(cause) = fs::File::open(host)
        {
            return Ok(Err(format!("it cannot be read: {cause}")));
        }
        let source =
            self.gatherer.register(Source { path: host.into(), archive: None, fingerprint: Some(fingerprint) });
        self.gatherer.contents.tree.insert_file(
            parent,
            name,
            modified,
            is_read_only(mode(&metadata)),
            metadata.len(),
            source,
        );
        Ok(Ok(()))
    }
}
