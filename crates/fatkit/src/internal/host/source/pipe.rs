//! Temporary files for what cannot be read twice. Sizes are needed before the first write.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use fat_core::human_size;

pub(super) fn too_large(limit: u64) -> io::Error {
    let problem = format!("it holds more than the {} that there is room for", human_size(limit));
    io::Error::new(io::ErrorKind::FileTooLarge, problem)
}

/// All that a pipe has, or stdin for `-`, and its size.
pub(super) fn drain(path: &Path, limit: u64) -> io::Result<(File, u64)> {
    let input: Box<dyn Read> =
        if path.as_os_str() == "-" { Box::new(io::stdin().lock()) } else { Box::new(File::open(path)?) };
    let mut file = tempfile::tempfile()?;
    let size = io::copy(&mut input.take(limit.saturating_add(1)), &mut file)?;
    file.rewind()?;
    if size > limit { Err(too_large(limit)) } else { Ok((file, size)) }
}
