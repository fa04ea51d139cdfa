//! The line ends of DOS and of Unix.

use std::io::{self, Read, Write};

const END_OF_TEXT: u8 = 0x1A;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Conversion {
    None,
    /// Adds a carriage return to each line, and an end mark to a text that is not empty.
    ToDos,
    /// Drops every carriage return, and all from the end mark on.
    ToUnix,
}

impl Conversion {
    pub fn copy(self, input: &mut dyn Read, output: &mut dyn Write) -> io::Result<()> {
        let mut buffer = vec![0; 64 << 10];
        let mut converted = Vec::new();
        let mut is_empty = true;
        while let length @ 1.. = input.read(&mut buffer)? {
            let bytes = &buffer[..length];
            is_empty = false;
            converted.clear();
            match self {
                Self::None => converted.extend(bytes),
                Self::ToDos => converted
                    .extend(bytes.iter().flat_map(|&byte| (byte == b'\n').then_some(b'\r').into_iter().chain([byte]))),
                Self::ToUnix => converted
                    .extend(bytes.iter().take_while(|byte| **byte != END_OF_TEXT).filter(|byte| **byte != b'\r')),
            }
            output.write_all(&converted)?;
            if self == Self::ToUnix && bytes.contains(&END_OF_TEXT) {
                break;
            }
        }
        if self == Self::ToDos && !is_empty { output.write_all(&[END_OF_TEXT]) } else { Ok(()) }
    }
}
