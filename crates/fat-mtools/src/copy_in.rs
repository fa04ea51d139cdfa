//! `mcopy` onto a volume. Without `-s`, a directory brings its files, but not its directories.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::time::SystemTime;

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{Filesystem, MergeOptions, Node};
use fat_disk::Disk;
use fatkit::internal::Clock;
use fatkit::internal::edit::{Session, own_name};
use fatkit::internal::host::{FileBytes, MAX_DEPTH};

use super::Run;
use super::clash::Clashes;
use super::drive::{self, Found};
use super::text::Conversion;

struct Copier<'a, 's> {
    run: &'a Run<'a>,
    session: &'a mut Session<'s>,
    clashes: Clashes<'a>,
    options: MergeOptions,
}

pub fn copy(run: &Run, sources: &[&str], dest: &str) -> Result<()> {
    let drive = run.drive(dest)?;
    let mut options = MergeOptions::default();
    options.date_now = !run.line.has('m');
    options.writable = !run.line.has('p');
    drive.edit(|session, volume| {
        let (directory, name) = drive.destination(volume, dest)?;
        if let Some(name) = &name
            && sources.len() > 1
        {
            return Err(refusal(
                format!("Several file names given, but last argument ({name}) not a directory"),
                "mmd first",
            ));
        }
        let mut copier = Copier { run, session, clashes: Clashes::new(run)?, options };
        for group in sources.chunk_by(|one, next| drive::split(one).is_some() == drive::split(next).is_some()) {
            if drive::split(group[0]).is_none() {
                for source in group {
                    copier.copy_host(Path::new(source), &directory, name.as_deref(), 0)?;
                }
                continue;
            }
            run.for_each_word(group, |source, disk, volume, word| {
                let is_same_volume = source.target.path == drive.target.path && source.letter == drive.letter;
                for found in source.find(volume, word, |found| !found.is_dot()) {
                    let source = Source { disk, volume, is_same_volume };
                    copier.copy_entry(&source, &found, &directory, name.as_deref(), &mut HashSet::new())?;
                }
                Ok(())
            })?;
        }
        Ok(())
    })
}

/// A volume that is copied from.
struct Source<'a> {
    disk: &'a Disk,
    volume: &'a Filesystem<'a>,
    is_same_volume: bool,
}

impl Copier<'_, '_> {
    /// The directory that a source directory is merged into. One without a name stands for what is in it.
    /// A directory that exists keeps its time and its attributes.
    fn enter(
        &mut self,
        directory: &str,
        name: Option<&str>,
        modified: Option<SystemTime>,
        node: Option<&Node>,
    ) -> Result<Option<String>> {
        let Some(name) = name else { return Ok(Some(directory.into())) };
        let edit = &mut self.session.edit;
        let wanted = format!("{directory}/{name}");
        if edit.is_directory(&wanted)? == Some(true) {
            return Ok(edit.spelling(&wanted));
        }
        let Some(path) = self.clashes.settle(edit, directory, name, None)? else { return Ok(None) };
        edit.make_directory(&path)?;
        self.keep_time(&path, modified)?;
        if let Some(node) = node {
            self.keep_attributes(&path, node)?;
        }
        Ok(Some(path))
    }

    fn put_converted(
        &mut self,
        input: &mut dyn Read,
        conversion: Conversion,
        modified: Option<SystemTime>,
        path: &str,
    ) -> Result<()> {
        self.session.put_made(path, self.options, |_, file| {
            conversion.copy(input, file)?;
            if let Some(time) = modified {
                file.set_modified(time)?;
            }
            Ok(())
        })?;
        Ok(())
    }

    fn copy_host(&mut self, source: &Path, directory: &str, new_name: Option<&str>, depth: usize) -> Result<()> {
        let run = self.run;
        let is_stdin = source.as_os_str() == "-";
        let metadata = match (!is_stdin).then(|| source.metadata()).transpose() {
            _ if run.must_quit() => return Ok(()),
            Ok(metadata) => metadata,
            Err(cause) => {
                run.fail(&format!("{}: {cause}", source.display()));
                return Ok(());
            }
        };
        let own = own_name(source)?;
        let modified = metadata.as_ref().and_then(|metadata| metadata.modified().ok());
        let name = new_name.or(own.as_deref());
        let shown = own.as_deref().unwrap_or(".");
        if metadata.as_ref().is_some_and(fs::Metadata::is_dir) {
            if depth > 0 && source.is_symlink() {
                run.console.remark(&format!("skipping directory symlink {}", source.display()));
            } else if depth > MAX_DEPTH {
                run.fail(&format!("{}: it lies more than {MAX_DEPTH} levels deep", source.display()));
            } else if depth == 0 || run.line.has_any("s/") {
                run.announce("Copying", shown);
                let Some(path) = self.enter(directory, name, modified, None)? else { return Ok(()) };
                // The order of the host would make the image differ from build to build.
                let mut children =
                    fs::read_dir(source)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
                children.sort();
                for child in &children {
                    self.copy_host(child, &path, None, depth + 1)?;
                }
            }
            return Ok(());
        }
        let Some(path) = self.clashes.settle(&mut self.session.edit, directory, name.unwrap_or("-"), None)? else {
            return Ok(());
        };
        run.announce("Copying", shown);
        if !run.line.has_any("taT") {
            self.session.put(&[source.into()], &path, self.options)?;
            return Ok(());
        }
        let mut input: Box<dyn Read> = if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(source)?) };
        self.put_converted(&mut input, Conversion::ToDos, modified, &path)
    }

    fn keep_time(&mut self, path: &str, time: Option<SystemTime>) -> Result<()> {
        if self.run.line.has('m')
            && let Some(since_1970) = time.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok())
        {
            let moment = Clock::from_environment()?.moment(since_1970.as_secs() as i64, 0);
            self.session.edit.set_modified(path, moment)?;
        }
        Ok(())
    }

    fn keep_attributes(&mut self, path: &str, node: &Node) -> Result<()> {
        if self.run.line.has('p') {
            self.session.edit.set_attributes(path, &node.attributes().replace(['d', '-'], ""), "rhsa")?;
        }
        Ok(())
    }

    fn copy_entry(
        &mut self,
        source: &Source,
        found: &Found,
        directory: &str,
        new_name: Option<&str>,
        seen: &mut HashSet<u32>,
    ) -> Result<()> {
        let run = self.run;
        let name = new_name.or(Some(found.spelled_name()).filter(|name| !name.is_empty()));
        let wanted = format!("{directory}/{}", name.unwrap_or_default());
        let modified = found.node.modified().and_then(Clock::instant_of);
        let is_onto_itself =
            source.is_same_volume && self.session.edit.spelling(&wanted).is_some_and(|path| path == found.path);
        let is_into_itself = source.is_same_volume
            && found.node.is_directory()
            && format!("{directory}/").starts_with(&format!("{}/", found.path));
        if run.must_quit() {
            return Ok(());
        } else if is_into_itself {
            run.fail(&format!("Cannot recursively copy directory {} into one of its own subdirectories", found.path));
        } else if found.node.is_directory() {
            run.announce("Copying", found.name());
            let Some(path) = self.enter(directory, name, modified, Some(&found.node))? else { return Ok(()) };
            let is_wanted = |child: &&Found| !child.node.is_directory() || run.line.has_any("s/");
            for child in found.children(source.volume, seen).iter().filter(is_wanted) {
                self.copy_entry(source, child, &path, None, seen)?;
            }
        } else if is_onto_itself && self.clashes.overwrites() {
            run.fail(&format!("Attempt to copy file on itself: {}", found.path));
        } else if let Some(path) =
            self.clashes.settle(&mut self.session.edit, directory, name.unwrap_or_default(), None)?
        {
            run.announce("Copying", found.name());
            let mut contents = FileBytes::of(source.disk, source.volume, &found.node);
            self.put_converted(&mut contents, Conversion::None, modified, &path)?;
            if let Some(damage) = &contents.damage {
                run.fail(&format!("{}: {damage}", found.path));
            }
            self.keep_attributes(&path, &found.node)?;
        }
        Ok(())
    }
}
