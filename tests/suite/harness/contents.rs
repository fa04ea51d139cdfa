//! What people keep on cards, and files that are made to look like parts of a volume.

use rand::rngs::StdRng;
use rand::{Rng, RngCore};

use super::{Card, Shape};

pub fn noise(rng: &mut StdRng, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// Soft waves of colour under grain.
fn pixels(rng: &mut StdRng, width: usize, height: usize) -> Vec<u8> {
    let waves: [f32; 6] = std::array::from_fn(|_| rng.random_range(0.02..0.3));
    let value = |at: usize| {
        let x = (at / 3 % width) as f32;
        let y = (at / 3 / width) as f32;
        let channel = at % 3;
        (120.0 + 100.0 * (x * waves[channel]).sin() * (y * waves[channel + 3]).cos()) as u8 + rng.random_range(0..24)
    };
    (0..width * height * 3).map(value).collect()
}

pub fn photo(rng: &mut StdRng) -> Vec<u8> {
    let width = rng.random_range(100..260);
    let height = rng.random_range(80..200);
    let mut bytes = Vec::new();
    let pixels = pixels(rng, width, height);
    jpeg_encoder::Encoder::new(&mut bytes, 90)
        .encode(&pixels, width as u16, height as u16, jpeg_encoder::ColorType::Rgb)
        .unwrap();
    bytes
}

pub fn screenshot(rng: &mut StdRng) -> Vec<u8> {
    let width = rng.random_range(40..100);
    let height = rng.random_range(40..80);
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header().unwrap().write_image_data(&pixels(rng, width, height)).unwrap();
    bytes
}

/// Quiet samples are small numbers, much like FAT entries; and silence at -8, -1 starts as a FAT does.
pub fn audio(rng: &mut StdRng) -> Vec<u8> {
    let count = rng.random_range(3000..12_000u32);
    let loudness = [0.0, 20.0, 9000.0][rng.random_range(0..3)];
    let sample = |n: u32| match n % 256 {
        234 => -8,
        235 => -1,
        _ => (loudness * (n as f32 / 9.0).sin()) as i16 + rng.random_range(-9..9),
    };
    let samples: Vec<u8> = (0..count).map(sample).flat_map(i16::to_le_bytes).collect();
    let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\x80\x3E\0\0\0\x7D\0\0\x02\0\x10\0data";
    [b"RIFF", &(2 * count + 36).to_le_bytes()[..], format, &(2 * count).to_le_bytes(), &samples].concat()
}

pub fn log(rng: &mut StdRng) -> Vec<u8> {
    (0..rng.random_range(50..600))
        .map(|n| format!("{n:06},sensor,{:.6}\r\n", rng.random::<f32>()))
        .collect::<String>()
        .into()
}

/// A volume with photos, as a whole, without its boot sector, or just its FATs or its directories.
pub fn disk_image(rng: &mut StdRng) -> Vec<u8> {
    let mut inner = Card::new(Shape { sectors: 400, ..Shape::FAT12 });
    (0..4).for_each(|n| inner.add_bytes(&format!("/Inner/folder {}/inner {n}.jpg", n % 2), &photo(rng)));
    let start = inner.fat_at(0);
    let end = inner.bytes.len();
    let parts = [0..end, start..end, start..inner.fat_at(2), inner.fat_at(2)..inner.cluster_at(9)];
    inner.bytes[parts[rng.random_range(0..4)].clone()].into()
}

/// The path and the contents of a file such as a camera, a recorder or a logger writes.
pub fn everyday_file(rng: &mut StdRng, number: usize) -> (String, Vec<u8>) {
    match number % 6 {
        0 | 3 => (format!("/DCIM/100MEDIA/IMG_{number:04}.JPG"), photo(rng)),
        1 => (format!("/Voice notes/note {number}.wav"), audio(rng)),
        2 => (format!("/DCIM/Screenshots/Screenshot {number}.png"), screenshot(rng)),
        4 => (format!("/logs/sensor-{number}.csv"), log(rng)),
        _ => (format!("/holiday {number}.jpg"), photo(rng)),
    }
}
