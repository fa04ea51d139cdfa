//! Formats a volume in memory, fills it, and saves its bytes: `in_memory IMAGE`.

use std::error::Error;
use std::io::Cursor;

use fatkit::Format;

fn main() -> Result<(), Box<dyn Error>> {
    let image = std::env::args().nth(1).ok_or("usage: in_memory IMAGE")?;

    // Any `Read + Write + Seek` can stand in for the cursor.
    let mut volume = Format::new().size(4 << 20).label("CIDATA").create_in(Cursor::new(Vec::new()))?;
    let mut transaction = volume.transaction()?;
    transaction.write("/meta-data", "instance-id: demo\n")?;
    transaction.create_dir_all("/scripts")?;
    transaction.write("/scripts/first-boot.sh", "#!/bin/sh\necho hello\n")?;
    transaction.commit()?;

    let bytes: Vec<u8> = volume.into_inner().into_inner();
    Ok(std::fs::write(image, bytes)?)
}
