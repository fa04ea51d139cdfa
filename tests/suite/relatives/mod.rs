//! FATX, XTAF, the 8-bit FAT, and the rare kinds of FAT12.

mod basic;
mod fat12;
mod properties;
mod xbox;
