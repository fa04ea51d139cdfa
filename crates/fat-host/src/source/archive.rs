//! A tar file as a source. It is indexed first, and the contents are copied from their places in it later.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use fat_cli::refusal;
use fat_core::{NodeId, Tree};
use tar::EntryType;

use super::archive_index::{Index, Kind, TOP};
use super::{Fingerprint, Gatherer, Source, is_read_only};

const BLOCK: u64 = 512;

pub(super) fn add(gatherer: &mut Gatherer, path: &Path) -> Result<()> {
    let name = if path.as_os_str() == "-" { "the standard input".into() } else { path.display().to_string() };
    let (file, fingerprint) = open(path).with_context(|| format!("cannot read {name}"))?;
    let mut reader =
        Reader { gatherer, path: Path::new(&name).into(), file: Arc::new(file), fingerprint, index: Index::new() };
    if let Err(cause) = reader.read_members() {
        let mut opening = [0; 4];
        let is_compressed = reader.file.read_exact_at(&mut opening, 0).is_ok()
            && matches!(opening, [0x1F, 0x8B, ..] | [0xFD, b'7', ..] | [0x28, 0xB5, ..] | [b'B', b'Z', b'h', _]);
        let cause = if is_compressed {
            "it is compressed".into()
        } else {
            cause.to_string().chars().take(80).collect::<String>()
        };
        return Err(refusal(
            format!("{name} is neither a directory nor a whole tar file: {cause}"),
            "a plain tar file, or zcat FILE | mkfat --from - ...",
        ));
    }
    reader.graft(Tree::ROOT, "", &mut vec![TOP])
}

/// What cannot be read twice is kept in a temporary file, since the size is needed before the first write.
fn open(path: &Path) -> io::Result<(File, Option<Fingerprint>)> {
    let mut input: Box<dyn Read> = if path.as_os_str() == "-" {
        Box::new(io::stdin().lock())
    } else {
        let file = File::open(path)?;
        if let Some(metadata) = Some(file.metadata()?).filter(|it| it.is_file()) {
            return Ok((file, Some(Fingerprint::of(&metadata))));
        }
        Box::new(file)
    };
    let mut spool = tempfile::tempfile()?;
    io::copy(&mut input, &mut spool)?;
    spool.rewind()?;
    Ok((spool, None))
}

struct Reader<'a, 'g> {
    gatherer: &'a mut Gatherer<'g>,
    path: Arc<Path>,
    file: Arc<File>,
    fingerprint: Option<Fingerprint>,
    index: Index,
}

impl Reader<'_, '_> {
    fn read_members(&mut self) -> io::Result<()> {
        let (file, mut expanded, mut data_end) = (self.file.clone(), None, 0);
        let mut archive = tar::Archive::new(&*file);
        for member in archive.entries_with_seek()? {
            let mut member = member?;
            data_end = member.raw_file_position() + member.header().entry_size()?.min(member.size());
            let (raw_path, header) = (member.path_bytes().into_owned(), member.header().clone());
            let text = String::from_utf8_lossy(&raw_path);
            let parts: Vec<&str> = text.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
            let link = String::from_utf8_lossy(&member.link_name_bytes().unwrap_or_default()).into_owned();
            let (mut modified, mut is_pax_sparse) = (header.mtime().map_or(0, |it| it as i64), false);
            for extension in member.pax_extensions()?.into_iter().flatten().flatten() {
                let seconds = extension.value().ok().and_then(|value| value.split('.').next()?.parse().ok());
                modified = seconds.filter(|_| extension.key() == Ok("mtime")).unwrap_or(modified);
                is_pax_sparse |= extension.key_bytes().starts_with(b"GNU.sparse.");
            }
            let (size, is_read_only) = (member.size(), is_read_only(header.mode().unwrap_or(0o644)));
            let kind = match header.entry_type() {
                EntryType::XGlobalHeader => continue,
                _ if std::str::from_utf8(&raw_path).is_err() => Kind::Unsupported("the name is not valid UTF-8"),
                _ if is_pax_sparse => {
                    Kind::Unsupported("it is a sparse member in the pax format; make the archive without --sparse")
                }
                EntryType::Directory => Kind::Directory(Default::default()),
                EntryType::Regular if text.ends_with('/') => Kind::Directory(Default::default()),
                EntryType::Regular | EntryType::Continuous => {
                    let archive = Some((file.clone(), member.raw_file_position()));
                    Kind::File {
                        source: self.gatherer.register(Source {
                            path: self.path.clone(),
                            archive,
                            fingerprint: self.fingerprint,
                        }),
                        size,
                        is_read_only,
                    }
                }
                EntryType::GNUSparse => Kind::File {
                    source: self.expand(&mut expanded, (&mut member).take(if size >> 32 == 0 { size } else { 0 }))?,
                    size,
                    is_read_only,
                },
                EntryType::Symlink => Kind::Link(link),
                EntryType::Link => {
                    self.index.find(&link).map_or_else(Kind::Unsupported, |it| self.index.0[it].kind.clone())
                }
                _ => Kind::Unsupported("it is a device, socket or pipe, which FAT cannot hold"),
            };
            let added = match () {
                () if parts.contains(&"..") => Err("the path leads out of the archive"),
                () if parts.len() > 2 * fat_cli::MAX_DEPTH => Err("it lies too deep"),
                () => self.index.add(&parts, kind, modified),
            };
            if let Err(reason) = added {
                self.gatherer.problem(&format!("/{}", parts.join("/")), reason);
            }
        }
        // The reader stops behind a block of zeros. Without one, the archive was cut short, perhaps between two members.
        let (end, mut last) = (archive.into_inner().stream_position()?, [1; BLOCK as usize]);
        let has_end = end >= data_end + BLOCK
            && file.read_exact_at(&mut last, end - BLOCK).is_ok()
            && last == [0; BLOCK as usize];
        if has_end { Ok(()) } else { Err(io::Error::other("it has no end")) }
    }

    /// A sparse member is not in one piece in the archive, so it is written out to a temporary file.
    fn expand(&mut self, spool: &mut Option<Arc<File>>, mut contents: impl Read) -> io::Result<usize> {
        let file = match spool {
            Some(file) => file.clone(),
            None => spool.insert(Arc::new(tempfile::tempfile()?)).clone(),
        };
        let start = (&*file).stream_position()?;
        io::copy(&mut contents, &mut &*file)?;
        Ok(self.gatherer.register(Source { path: self.path.clone(), archive: Some((file, start)), fingerprint: None }))
    }

    /// Adds the children of the last of `ancestors` to the tree.
    fn graft(&mut self, parent: NodeId, path: &str, ancestors: &mut Vec<usize>) -> Result<()> {
        let Some(Kind::Directory(children)) = ancestors.last().map(|&it| self.index.0[it].kind.clone()) else {
            return Ok(());
        };
        for (name, member) in children {
            let path = format!("{path}/{name}");
            if !self.gatherer.admits(&path, ancestors.len())? {
                continue;
            }
            let target = self.index.follow(member).map(|it| {
                (it, &self.index.0[it].kind, self.gatherer.sources.clock.moment(self.index.0[it].modified, 0))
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
