//! Lists all files in an image, or in one of its partitions: `list IMAGE [PARTITION]`.

use std::error::Error;

use fatkit::Disk;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let disk = Disk::open(arguments.next().ok_or("usage: list IMAGE [PARTITION]")?)?;
    let volume = match arguments.next() {
        Some(number) => disk.into_partition(number.parse()?)?,
        None => disk.into_volume()?,
    };
    // On a damaged volume a directory can contain itself.
    if !volume.check()?.is_clean() {
        return Err("the volume needs a repair".into());
    }
    let mut directories = vec![String::from("/")];
    while let Some(directory) = directories.pop() {
        for entry in volume.read_dir(&directory)? {
            if entry.metadata().is_dir() {
                directories.push(entry.path().into());
            } else {
                println!("{:>12} {}", entry.metadata().len(), entry.path());
            }
        }
    }
    Ok(())
}
