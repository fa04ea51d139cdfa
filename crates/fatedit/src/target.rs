//! The volume that is to be changed.

use std::path::PathBuf;

use anyhow::{Error, Result};
use fat_cli::{Console, Offset, PlaceArgs, refusal};
use fat_core::{CheckOptions, CodePage, Status, check_volume};
use fat_disk::{Access, Disk};

#[derive(Clone)]
pub struct Target {
    pub path: PathBuf,
    pub place: PlaceArgs,
    pub page: CodePage,
    pub dry_run: bool,
    /// The new image that gets the result in place of the target.
    pub copy: Option<PathBuf>,
}

/// A word as a shell takes it.
pub fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word.chars().all(|character| character.is_alphanumeric() || "/._-+=:,@%".contains(character));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

impl Target {
    pub fn new(path: &std::path::Path, place: PlaceArgs) -> Self {
        Self { path: path.into(), place, page: CodePage::default(), dry_run: false, copy: None }
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    /// With `-o`, writes go to a temporary file until [`Target::save_copy`].
    pub fn open_disk(&self, console: &Console) -> Result<Disk> {
        self.copy.as_deref().map_or(Ok(()), fat_cli::check_output_is_new)?;
        let access = if self.dry_run || self.copy.is_some() { Access::Read } else { Access::Write };
        let disk = self.place.open_disk(&self.path, access, console)?;
        if let Some(path) = &self.copy {
            fat_cli::check_not_on(&disk, path)?;
        }
        disk.unpack(0..u64::MAX, console)?;
        Ok(if self.copy.is_some() { disk.with_overlay(fat_core::Storage::size(&disk))? } else { disk })
    }

    pub fn open(&self, console: &Console) -> Result<Disk> {
        self.place.find_volume(self.open_disk(console)?, console)
    }

    pub fn save_copy(&self, volume: &Disk, console: &Console) -> Result<()> {
        let copy = self.copy.as_ref().filter(|_| !self.dry_run);
        Ok(copy.map_or(Ok(()), |path| volume.whole()?.save_as(path, false, console))?)
    }

    /// Names the target, and for damage the command that repairs it.
    pub fn explain(&self, error: impl Into<Error>) -> Error {
        let error: Error = error.into();
        let Some(damage @ fat_core::Error::Damaged(_)) = error.downcast_ref() else {
            return error.context(self.name());
        };
        let mode = if self.is_repaired_by_preen() { "-p" } else { "-y" };
        let place = match (self.place.partition_text(), self.place.offset) {
            (Some(partition), _) => format!("--partition {} ", quoted(&partition)),
            (_, Some(Offset::Sectors(sectors))) => format!("--offset {sectors} "),
            (_, Some(Offset::Bytes(bytes))) => format!("--offset {bytes}B "),
            _ => String::new(),
        };
        refusal(format!("{}: {damage}", self.name()), format!("fatck {mode} {place}{}", quoted(&self.name())))
    }

    /// Advice must work, so the repair is planned once, in memory.
    fn is_repaired_by_preen(&self) -> bool {
        let mut options = CheckOptions::default();
        (options.code_page, options.unattended) = (self.page, true);
        let disk = self.place.open_volume(&self.path, Access::Read, &Console::silent());
        disk.ok()
            .and_then(|disk| check_volume(&disk, &options, &mut |_| true, &()).ok())
            .is_some_and(|report| report.findings.iter().all(|finding| finding.status != Status::Left))
    }

    /// Prints the one line that says what was done.
    pub fn summarise(&self, text: &str, console: &Console) {
        if !console.args().quiet {
            console.line(&format!(
                "{}: {text}{}",
                self.copy.as_ref().unwrap_or(&self.path).display(),
                if self.dry_run { " (dry run: nothing was written)" } else { "" }
            ));
        }
    }
}
