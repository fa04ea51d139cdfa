//! Builds the smallest image that holds a directory: `build DIRECTORY IMAGE`.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, directory, image] = &arguments[..] else { return Err("usage: build DIRECTORY IMAGE".into()) };
    let volume = fatkit::Format::new().source(directory).create(image)?;
    println!("{image} holds {}", volume.filesystem()?);
    Ok(())
}
