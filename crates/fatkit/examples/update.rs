//! Repairs a boot volume, then replaces its kernel and keeps the old one: `update IMAGE KERNEL`.

use std::error::Error;

use fatkit::{Repairs, Volume};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, image, kernel] = &arguments[..] else { return Err("usage: update IMAGE KERNEL".into()) };
    let mut volume = Volume::open_writable(image)?;
    for finding in volume.repair(Repairs::Safe)?.findings {
        println!("{}: {}", finding.code, finding.message);
    }
    let has_kernel = volume.metadata("/kernel.img").is_ok();

    let mut transaction = volume.transaction()?;
    if has_kernel {
        transaction.rename("/kernel.img", "/kernel.old")?;
    }
    transaction.write_from("/kernel.img", std::fs::File::open(kernel)?)?;
    Ok(transaction.commit()?)
}
