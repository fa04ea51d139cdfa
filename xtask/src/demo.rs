//! The main job, from a directory to an image and back, with damage on the way.

use std::path::Path;

use anyhow::Result;

use crate::shell::Shell;

const STEPS: [&str; 10] = [
    "mkdir -p photos/DCIM && seq 90000 > photos/DCIM/clip.mp4 && seq 500 > photos/notes.txt",
    "mkfat card.img --size 64M --from photos -n PHOTOS",
    "dd if=/dev/zero of=card.img count=1 conv=notrunc 2> /dev/null  # the boot sector",
    "for at in 2200 67736; do printf '\\0\\0' | dd of=card.img bs=1 seek=$at conv=notrunc 2> /dev/null; done  # a link",
    "fatck -y card.img || test $? = 1",
    "fatck card.img && fatlabel card.img",
    "echo added > photos/later.txt && fatedit put card.img photos/later.txt /",
    "fatedit resize card.img 5G -F exfat",
    "fatdump extract card.img copy",
    "diff -r photos copy && echo 'Every byte is back.'",
];

/// Runs it with the tools in `binaries`, and shows each step.
pub fn run(binaries: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let shell = Shell::new(folder.path(), binaries);
    STEPS.into_iter().try_for_each(|step| shell.run(step).map(|output| print!("$ {step}\n{output}")))
}
