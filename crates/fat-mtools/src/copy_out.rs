//! `mcopy` off a volume, and `mtype`.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::Filesystem;
use fat_disk::{Disk, Footprint, ReplacementLock};
use fatkit::internal::guards::check_not_on;
use fatkit::internal::host::{Details, Existing, FileBytes, Folder, HostNames, Obstacle, Sink};

use super::Run;
use super::drive::{self, Drive, Found};
use super::text::Conversion;

struct Stdout<'a>(&'a Console);

impl Write for Stdout<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        if self.0.is_closed() { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn conversion(run: &Run) -> Conversion {
    if run.line.has_any("taT") { Conversion::ToUnix } else { Conversion::None }
}

/// A wildcard takes directories only with `-s`.
fn sources(run: &Run, drive: &Drive, volume: &Filesystem, word: &str) -> Vec<Found> {
    let last = word.rsplit('/').next().unwrap_or(word);
    let takes_directories = !super::pattern::has_wildcard(last) || run.name == "mcopy" && run.line.has_any("s/");
    drive.find(volume, word, |found| !found.is_dot() && (takes_directories || !found.node.is_directory()))
}

/// Writes the files that the words name, and those in the directories that they name, one after the other.
fn concatenate(run: &Run, words: &[&str], output: &mut dyn Write) -> Result<()> {
    run.for_each_word(words, |drive, disk, volume, word| {
        let mut seen = HashSet::new();
        let mut pending = sources(run, drive, volume, word);
        pending.reverse();
        while let Some(found) = pending.pop()
            && !run.console.is_closed()
        {
            let is_wanted = |child: &Found| !child.node.is_directory() || run.name == "mcopy" && run.line.has_any("s/");
            pending.extend(found.children(volume, &mut seen).into_iter().rev().filter(is_wanted));
            if !found.node.is_directory() {
                let mut contents = FileBytes::of(disk, volume, &found.node);
                if let Err(cause) = conversion(run).copy(&mut contents, output)
                    && !run.console.is_closed()
                {
                    return Err(cause.into());
                }
                if let Some(damage) = &contents.damage {
                    run.fail(&format!("{}: {damage}", drive.shown(&found.path)));
                }
            }
        }
        Ok(())
    })
}

fn refuse_host_files(words: &[&str]) -> Result<()> {
    let host = words.iter().find(|word| drive::split(word).is_none());
    host.map_or(Ok(()), |word| {
        Err(refusal(format!("neither {word} nor the target is on a volume"), "::/path for the one that is"))
    })
}

pub fn print(run: &Run, words: &[&str]) -> Result<()> {
    concatenate(run, words, &mut Stdout(run.console))
}

/// Without a `dest`, files go to the current directory, and replace none there.
pub fn copy(run: &Run, words: &[&str], dest: Option<&str>) -> Result<()> {
    refuse_host_files(words)?;
    let path = Path::new(dest.unwrap_or("."));
    if dest == Some("-") {
        return print(run, words);
    } else if path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
        || path.is_symlink() && !path.is_dir()
    {
        // Such as /dev/stdout, which is not to be replaced by a file.
        let output = Footprint::of_path(path);
        run.for_each_drive(words, |drive, _| {
            if Footprint::of_path(&drive.target.path).shares_bytes(&output) {
                return Err(refusal(format!("{} is the image that is being read", path.display()), "another name"));
            }
            Ok(())
        })?;
        // The caller has opened the standard output, and may have locked it for this command.
        let is_stdout = output.shares_bytes(&Footprint::of_path("/dev/stdout".as_ref()));
        let _lock = if is_stdout { None } else { Some(ReplacementLock::take(path)?) };
        return concatenate(run, words, &mut std::fs::File::create(path)?);
    }
    let (top, name) = if path.is_dir() {
        (path, None)
    } else {
        (path.parent().filter(|parent| *parent != "").unwrap_or(Path::new(".")), path.file_name())
    };
    if name.is_some() && words.len() > 1 {
        return Err(refusal(
            format!("Several file names given, but last argument ({}) not a directory", path.display()),
            "mkdir first",
        ));
    } else if name.is_some() && path.to_string_lossy().ends_with('/') || !top.is_dir() {
        return Err(refusal(format!("{}: No such file or directory", path.display()), "mkdir first"));
    }
    let no_names = OnceCell::new();
    run.for_each_word(words, |drive, disk, volume, word| {
        let found = sources(run, drive, volume, word);
        if name.is_some() && found.len() > 1 {
            return Err(refusal(
                format!("{word} matches several files, and {} is no directory", path.display()),
                "mkdir first",
            ));
        }
        check_not_on(disk, top)?;
        let folder = Folder::create(top, Existing::Replace, disk, run.console)?;
        let no_names = no_names.get_or_init(|| HostNames::for_folder(top));
        let may_replace = dest.is_some();
        let mut copier = Copier { run, drive, disk, volume, folder, top, no_names, may_replace, seen: HashSet::new() };
        for found in &found {
            let own = || {
                if found.path.is_empty() {
                    String::new()
                } else {
                    no_names.clone().give(found.spelled_name(), found.node.short_name())
                }
            };
            copier.copy(found, &name.map_or_else(|| own().into(), PathBuf::from))?;
        }
        Ok(copier.folder.finish()?)
    })
}

fn in_words(obstacle: Option<Obstacle>) -> Result<(), String> {
    match obstacle {
        Some(obstacle) => Err(fat_cli::notice_text(&obstacle.notice(""))),
        None => Ok(()),
    }
}

struct Copier<'a> {
    run: &'a Run<'a>,
    drive: &'a Drive<'a>,
    disk: &'a Disk,
    volume: &'a Filesystem<'a>,
    folder: Folder<'a>,
    top: &'a Path,
    /// The names of an empty directory of the host.
    no_names: &'a HostNames,
    may_replace: bool,
    seen: HashSet<u32>,
}

impl Copier<'_> {
    fn copy_file(&mut self, found: &Found, host: &Path, details: Details) -> Result<Result<(), String>> {
        let run = self.run;
        let path = self.top.join(host);
        if path.exists() && !run.line.has('n') {
            if !self.may_replace {
                return Ok(Err(format!(
                    "File \"{}\" exists. To overwrite, try again, and explicitly specify target directory",
                    path.display()
                )));
            } else if !run.confirms(&format!("File \"{}\" exists, overwrite (y/n) ?", path.display())) {
                return Ok(Err("it is skipped".into()));
            }
        }
        let mut contents = FileBytes::of(self.disk, self.volume, &found.node);
        let mut text = Vec::new();
        let obstacle = match conversion(run) {
            Conversion::None => self.folder.file(host, details, &mut contents)?,
            conversion => {
                conversion.copy(&mut contents, &mut text)?;
                self.folder.file(host, details, &mut FileBytes::new(self.disk, Vec::new(), 0).after_header(&text))?
            }
        };
        Ok(in_words(obstacle).and(contents.damage.map_or(Ok(()), Err)))
    }

    fn copy(&mut self, found: &Found, host: &Path) -> Result<()> {
        let run = self.run;
        let shown = self.drive.shown(&found.path);
        let mut details = if run.line.has('m') { (&found.node).into() } else { Details::default() };
        details.is_read_only = found.node.is_read_only() && run.line.has('p');
        let result = match found.node.is_directory() {
            _ if run.must_quit() => return Ok(()),
            true if host.as_os_str().is_empty() => Ok(()),
            true => in_words(self.folder.directory(host, details)?),
            false => self.copy_file(found, host, details)?,
        };
        if let Err(reason) = result {
            run.fail(&format!("{shown}: {reason}"));
            return Ok(());
        }
        run.announce("Copying", &shown);
        let mut names = self.no_names.clone();
        for child in found
            .children(self.volume, &mut self.seen)
            .iter()
            .filter(|child| !child.node.is_directory() || run.line.has_any("s/"))
        {
            self.copy(child, &host.join(names.give(child.name(), child.node.short_name())))?;
        }
        Ok(())
    }
}
