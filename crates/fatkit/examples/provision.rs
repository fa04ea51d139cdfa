//! Saves the photos that a card has or had, and then gives it a new disk from a layout:
//! `provision LAYOUT IMAGE CARD FOLDER`.

use std::error::Error;

use fatkit::{CardImage, Layout, Recovery, Verdict};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, layout, image, card, folder] = &arguments[..] else {
        return Err("usage: provision LAYOUT IMAGE CARD FOLDER".into());
    };

    let photos = Recovery::new(card).file_type("photos").save_to(folder)?;
    println!("{} photos are saved in {folder}", photos.len());
    if photos.iter().any(|photo| !matches!(photo.verdict, Verdict::Sure | Verdict::Nameless)) {
        return Err("some of them may not be whole, so the card is left as it is".into());
    }

    let partitions = Layout::read(layout)?.create(image)?.partitions()?;
    let written = CardImage::new(image).overwrite(true).write_to(card)?;
    println!("{} partitions with {} bytes are written and verified", partitions.len(), written.written_bytes);
    Ok(())
}
