//! Writes and reads the same files through `fatkit` and through the `fatfs` crate. `cargo xtask bench` runs it with a
//! folder and a count of runs. Both sides flush once, at the end. `fatfs` gets the buffer that its README advises.

use std::fs::{File, OpenOptions};
use std::io::{Read, Result, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use fscommon::BufStream;

/// The directory, the name and the contents of each file.
type Files = [(String, String, Vec<u8>)];
type Job = fn(&Path, &Files) -> Result<()>;

fn open(image: &Path) -> Result<File> {
    OpenOptions::new().read(true).write(true).open(image)
}

fn write_with_fatkit(image: &Path, files: &Files) -> Result<()> {
    let mut volume = fatkit::Volume::open_writable(image)?;
    let mut transaction = volume.transaction()?;
    for (directory, name, contents) in files {
        transaction.create_dir_all(directory)?;
        transaction.write(&format!("{directory}/{name}"), contents)?;
    }
    Ok(transaction.commit()?)
}

fn write_with_fatfs(image: &Path, files: &Files) -> Result<()> {
    let volume = fatfs::FileSystem::new(BufStream::new(open(image)?), fatfs::FsOptions::new())?;
    for group in files.chunk_by(|one, other| one.0 == other.0) {
        let directory = volume.root_dir().create_dir(&group[0].0)?;
        group.iter().try_for_each(|(_, name, contents)| directory.create_file(name)?.write_all(contents))?;
    }
    volume.unmount()?;
    open(image)?.sync_all()
}

fn read_with_fatkit(image: &Path, files: &Files) -> Result<()> {
    let volume = fatkit::Volume::open(image)?;
    for (directory, name, contents) in files {
        assert!(volume.read(&format!("{directory}/{name}"))? == *contents);
    }
    Ok(())
}

fn read_with_fatfs(image: &Path, files: &Files) -> Result<()> {
    let volume = fatfs::FileSystem::new(BufStream::new(open(image)?), fatfs::FsOptions::new())?;
    for (directory, name, contents) in files {
        let mut found = Vec::with_capacity(contents.len());
        volume.root_dir().open_file(&format!("{directory}/{name}"))?.read_to_end(&mut found)?;
        assert!(found == *contents);
    }
    Ok(())
}

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let image = words.first().map_or_else(std::env::temp_dir, PathBuf::from).join("beside-fatfs.img");
    let runs = words.get(1).and_then(|word| word.parse().ok()).unwrap_or(3);
    let sides: [[Job; 2]; 2] = [[write_with_fatkit, read_with_fatkit], [write_with_fatfs, read_with_fatfs]];
    for (workload, count, size) in [("2,000 small files", 2000, 4000), ("256 MiB", 4, 64 << 20)] {
        let file = |number: usize| {
            (format!("folder {}", number / 100), format!("{number:06} file.dat"), vec![number as u8 | 1; size])
        };
        let (files, mut times) = ((0..count).map(file).collect::<Vec<_>>(), [const { [Vec::new(), Vec::new()] }; 2]);
        for side in (0..2 * runs).map(|turn| turn % 2) {
            drop(fatkit::Format::new().size(512 << 20).create(&image)?);
            for (job, times) in sides[side].iter().zip(&mut times) {
                let start = Instant::now();
                job(&image, &files)?;
                times[side].push(start.elapsed());
            }
            std::fs::remove_file(&image)?;
        }
        for (verb, times) in ["Write", "Read"].into_iter().zip(times) {
            let [ours, theirs] = times.map(|mut times| times.select_nth_unstable(runs / 2).1.as_secs_f64() * 1e3);
            println!("| {verb} {workload} in a program | fatkit | {ours:.1} | | | | **{:.2}×** |", theirs / ours);
            println!("| | fatfs | {theirs:.1} | | | | |");
        }
    }
    Ok(())
}
