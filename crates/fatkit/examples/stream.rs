//! Streams the standard input into a file of an image, and notes that in a log: `stream IMAGE PATH`.

use std::error::Error;
use std::io::{self, Write};
use std::time::SystemTime;

use fatkit::{Attribute, Volume};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, image, path] = &arguments[..] else { return Err("usage: stream IMAGE PATH".into()) };
    let mut volume = Volume::open_writable(image)?;
    if volume.exists(path)? {
        return Err(format!("{path} exists already").into());
    }

    let mut transaction = volume.transaction()?;
    let size = io::copy(&mut io::stdin(), &mut transaction.create_file(path)?)?;
    transaction.set_modified(path, SystemTime::now())?;
    transaction.set_attribute(path, Attribute::ReadOnly, true)?;
    writeln!(transaction.append_file("/uploads.log")?, "{path}: {size} bytes")?;
    match transaction.commit().map_err(io::Error::from) {
        Err(error) if error.kind() == io::ErrorKind::StorageFull => return Err("the volume is full".into()),
        result => result?,
    }

    volume.set_label("UPLOADS")?;
    println!("{} bytes are free", volume.free_space()?);
    Ok(())
}
