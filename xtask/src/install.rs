//! Lays out the tools, their manual pages and their completions under a prefix.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::build::TOOLS;

/// A name of another package, the tool after it, and the manual page that covers it.
pub type StandIn = (&'static str, &'static str, &'static str);

pub const DOSFSTOOLS: &[StandIn] = &[
    ("mkfs.fat", "mkfat", "mkfs.fat"),
    ("mkfs.vfat", "mkfat", "mkfs.fat"),
    ("mkfs.msdos", "mkfat", "mkfs.fat"),
    ("mkdosfs", "mkfat", "mkfs.fat"),
    ("fsck.fat", "fatck", "fsck.fat"),
    ("fsck.vfat", "fatck", "fsck.fat"),
    ("fsck.msdos", "fatck", "fsck.fat"),
    ("dosfsck", "fatck", "fsck.fat"),
    ("dosfslabel", "fatlabel", "fatlabel"),
];

pub const EXFATPROGS: &[StandIn] = &[
    ("mkfs.exfat", "mkfat", "mkfs.exfat"),
    ("fsck.exfat", "fatck", "fsck.exfat"),
    ("tune.exfat", "fatlabel", "tune.exfat"),
    ("exfatlabel", "fatlabel", "exfatlabel"),
    ("dump.exfat", "fatdump", "dump.exfat"),
];

pub fn mtools() -> Vec<StandIn> {
    "mattrib mbadblocks mcat mcd mcopy mdel mdeltree mdir mdu mformat minfo mlabel mmd mmove mpartition mrd mren \
     mshortname mshowfat mtools mtoolstest mtype"
        .split(' ')
        .map(|name| (name, "fatedit", "fatedit"))
        .collect()
}

/// Makes way for a file. An old one is removed and not overwritten, as it may be running, or a link.
fn vacate(path: &Path) -> Result<&Path> {
    let made = path.parent().map_or(Ok(()), fs::create_dir_all);
    made.and_then(|()| if path.symlink_metadata().is_ok() { fs::remove_file(path) } else { Ok(()) })
        .with_context(|| format!("cannot write {}; try another --prefix", path.display()))?;
    Ok(path)
}

/// Has a tool, called as `name`, print its manual page or completions into a file.
fn generate(tool: &Path, name: &str, what: &str, path: &Path) -> Result<()> {
    let output = Command::new(tool).arg0(name).args(["--generate", what]).output()?;
    ensure!(output.status.success(), "{name} --generate {what} failed");
    Ok(fs::write(vacate(path)?, output.stdout)?)
}

pub fn write_pages(binaries: &Path, folder: &Path, stand_ins: &[StandIn]) -> Result<()> {
    let stand_ins = stand_ins.iter().filter(|(name, _, page)| name == page).map(|item| (item.0, item.1));
    let mut pages = TOOLS.into_iter().zip(TOOLS).chain(stand_ins);
    pages.try_for_each(|(name, tool)| generate(&binaries.join(tool), name, "man", &folder.join(format!("{name}.8"))))
}

pub fn lay_out(binaries: &Path, prefix: &Path, stand_ins: &[StandIn]) -> Result<()> {
    let pages = prefix.join("share/man/man8");
    for tool in TOOLS {
        fs::copy(binaries.join(tool), vacate(&prefix.join("bin").join(tool))?)?;
        let completions = [
            ("bash", format!("share/bash-completion/completions/{tool}")),
            ("zsh", format!("share/zsh/site-functions/_{tool}")),
            ("fish", format!("share/fish/vendor_completions.d/{tool}.fish")),
        ];
        completions
            .iter()
            .try_for_each(|(shell, path)| generate(&binaries.join(tool), tool, shell, &prefix.join(path)))?;
    }
    // Whoever wants these names for one job puts the folder on the PATH.
    for (package, names) in [("dosfstools", DOSFSTOOLS), ("exfatprogs", EXFATPROGS), ("mtools", &mtools())] {
        for (name, tool, _) in names {
            symlink(format!("../../../bin/{tool}"), vacate(&prefix.join("lib/fatkit").join(package).join(name))?)?;
        }
    }
    write_pages(binaries, &pages, stand_ins)?;
    for (name, tool, page) in stand_ins {
        symlink(tool, vacate(&prefix.join("bin").join(name))?)?;
        if name != page {
            symlink(format!("{page}.8"), vacate(&pages.join(format!("{name}.8")))?)?;
        }
    }
    Ok(())
}
