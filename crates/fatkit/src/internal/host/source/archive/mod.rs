//! An archive as a source, known by its contents. Its members are indexed first, and copied from their places later.

mod index;
mod pax;
mod sparse;
mod spool;
mod tar_members;
mod zip_members;

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fat_core::{NodeId, Tree};
use fat_disk::FileAt;

use self::index::{Index, Kind, TOP};
use self::spool::Spool;
use super::fingerprint::{Fingerprint, is_read_only};
use super::{Gatherer, MAX_ENTRIES, Source, pipe};
use crate::internal::host::MAX_DEPTH;
use crate::internal::{Advice, Code, Context, refusal};
use crate::{Error, Result};

/// The least that an entry takes on a volume.
const BYTES_PER_ENTRY: u64 = 32;

pub(super) fn add(gatherer: &mut Gatherer, path: &Path) -> Result<()> {
    let name = if path.as_os_str() == "-" { "the standard input".into() } else { path.display().to_string() };
    let (file, fingerprint) = open(path).with_context(|| format!("cannot read {name}"))?;
    let spool = Spool::new(gatherer.sources.limit);
    let mut reader = Reader {
        gatherer,
        path: Path::new(&name).into(),
        file: Arc::new(file),
        fingerprint,
        index: Index::new(),
        spool,
    };
    let mut opening = [0; 6];
    let (kind, result) = match reader.file.read_exact_at(&mut opening, 0).map_or([0; 6], |()| opening) {
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => ("ZIP file", zip_members::read(&mut reader)),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41]
        | [b'7', b'z', 0xBC, 0xAF, ..]
        | [b'R', b'a', b'r', b'!', 0x1A, _]
        | [4, 0x22, 0x4D, 0x18, ..] => {
            ("tar file", Err(io::Error::other("it is compressed with bzip2, 7-Zip, RAR or LZ4")))
        }
        _ => ("tar file", tar_members::read(&mut reader, opening)),
    };
    result.map_err(|cause| explain(&name, kind, &cause))?;
    reader.graft(Tree::ROOT, "", &mut vec![TOP])
}

/// Says why the file called `name` could not be read as this `kind` of archive.
fn explain(name: &str, kind: &str, cause: &io::Error) -> Error {
    // A message of the archive's reader can quote a long name.
    const MAX_CAUSE_CHARACTERS: usize = 80;
    match cause.kind() {
        io::ErrorKind::FileTooLarge => {
            Code::NoSpace.refusal(format!("{name} does not fit: {cause}"), Advice::LargerVolumeOrExclude)
        }
        io::ErrorKind::StorageFull => {
            Code::NoSpace.refusal(format!("{name} cannot be unpacked: {cause}"), "another TMPDIR")
        }
        _ => {
            let cause: String = cause.to_string().chars().take(MAX_CAUSE_CHARACTERS).collect();
            refusal(
                format!("{name} is neither a directory nor a whole {kind}: {cause}"),
                "a directory, a ZIP file, or a tar file that is plain or packed with gzip, xz or zstd",
            )
        }
    }
}

fn open(path: &Path) -> io::Result<(File, Option<Fingerprint>)> {
    if path.as_os_str() == "-" || !path.metadata()?.is_file() {
        return Ok((pipe::drain(path, u64::MAX)?.0, None));
    }
    let file = File::open(path)?;
    let fingerprint = Fingerprint::of(&file.metadata()?);
    Ok((file, Some(fingerprint)))
}

struct Reader<'a, 'g> {
    gatherer: &'a mut Gatherer<'g>,
    path: Arc<Path>,
    file: Arc<File>,
    fingerprint: Option<Fingerprint>,
    index: Index,
    spool: Spool,
}

fn parts(path: &str) -> Vec<&str> {
    path.split('/').filter(|part| !matches!(*part, "" | ".")).collect()
}

impl Reader<'_, '_> {
    /// A file whose contents are at this place.
    fn file_at(&mut self, place: (Arc<File>, u64), size: u64, mode: u32) -> Kind {
        let (file, _) = &place;
        let fingerprint = if Arc::ptr_eq(file, &self.file) { self.fingerprint } else { None };
        let source = self.gatherer.register(Source { path: self.path.clone(), archive: Some(place), fingerprint });
        Kind::File { source, size, is_read_only: is_read_only(mode) }
    }

    /// A file whose contents `fill` puts into the spool, unless it is left out anyway.
    fn unpack(
        &mut self,
        path: &str,
        size: u64,
        mode: u32,
        fill: impl FnOnce(&mut Spool, &(Arc<File>, u64)) -> io::Result<()>,
    ) -> io::Result<Kind> {
        let mut above = String::new();
        let mut is_excluded = |part: &str| {
            above.extend(["/", part]);
            self.gatherer.is_excluded(&above)
        };
        if parts(path).into_iter().any(&mut is_excluded) {
            return Ok(Kind::Unsupported("it is a link to a file that is excluded"));
        }
        let place = self.spool.reserve(size)?;
        fill(&mut self.spool, &place)?;
        Ok(self.file_at(place, size, mode))
    }

    fn list(&mut self, path: &str, kind: Kind, modified: i64) -> io::Result<()> {
        let parts = parts(path);
        let count = self.index.0.len() + self.gatherer.contents.problems.len();
        if count > MAX_ENTRIES
            || self.gatherer.sources.excludes.is_empty() && count as u64 > self.gatherer.sources.limit / BYTES_PER_ENTRY
        {
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, format!("it has more than {} members", count - 1)));
        }
        let added = if parts.contains(&"..") {
            Err("the path leads out of the archive")
        } else if parts.len() > 2 * MAX_DEPTH {
            Err("it lies too deep")
        } else {
            self.index.add(&parts, kind, modified)
        };
        if let Err(reason) = added {
            self.gatherer.problem(&format!("/{}", parts.join("/")), reason);
        }
        Ok(())
    }

    /// Adds the children of the last of `ancestors` to the tree.
    fn graft(&mut self, parent: NodeId, path: &str, ancestors: &mut Vec<usize>) -> Result<()> {
        let Some(Kind::Directory(children)) = ancestors.last().map(|&ancestor| self.index.0[ancestor].kind.clone())
        else {
            return Ok(());
        };
        for (name, member) in children {
            let path = format!("{path}/{name}");
            if !self.gatherer.admits(&path, ancestors.len())? {
                continue;
            }
            let target = self.index.follow(member).map(|index| {
                (index, &self.index.0[index].kind, self.gatherer.sources.clock.moment(self.index.0[index].modified, 0))
            });
            match target {
                Ok((member, Kind::Directory(_), modified)) if !ancestors.contains(&member) => {
                    let node = self.gatherer.contents.tree.insert_directory(parent, &name, modified);
                    ancestors.push(member);
                    self.graft(node, &path, ancestors)?;
                    ancestors.pop();
                }
                Ok((_, &Kind::File { source, size, is_read_only }, modified)) => {
                    self.gatherer.contents.tree.insert_file(parent, &name, modified, is_read_only, size, source)
                }
                Ok((_, &Kind::Unsupported(reason), _)) | Err(reason) => self.gatherer.problem(&path, reason),
                Ok(_) => self.gatherer.problem(&path, "it is a symbolic link that loops back to a directory above it"),
            }
        }
        Ok(())
    }
}

/// Whether neither the name nor the first bytes of a file say that it is an archive. A damaged one is no plain file.
pub(super) fn is_plain_file(path: &Path) -> bool {
    use std::io::Read;
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_archive_name = name
        .split('.')
        .skip(1)
        .any(|part| matches!(part, "tar" | "tgz" | "txz" | "tzst" | "tbz" | "tbz2" | "zip" | "7z" | "rar"));
    let starts_like_archive = || -> io::Result<bool> {
        let file = File::open(path)?;
        let mut opening = [0; 6];
        let mut block = Vec::new();
        if file.read_exact_at(&mut opening, 0).is_err() {
            return Ok(false);
        }
        let mut file = io::BufReader::new(file);
        io::Seek::rewind(&mut file)?;
        match fat_disk::decompressor(opening, &mut file) {
            Some(decoder) => decoder.take(512).read_to_end(&mut block)?,
            None => File::open(path)?.take(512).read_to_end(&mut block)?,
        };
        let is_tar = block.len() == 512 && {
            let mut header = tar::Header::from_byte_slice(&block).clone();
            let stated = header.cksum().ok();
            header.set_cksum();
            block[257..].starts_with(b"ustar") || stated.is_some() && stated == header.cksum().ok()
        };
        Ok(is_tar || matches!(opening, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..]))
    };
    name != "-" && path.is_file() && !has_archive_name && starts_like_archive().is_ok_and(|is_archive| !is_archive)
}
