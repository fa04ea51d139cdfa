//! Draws a map, in characters or as SVG.

use fat_cli::Tone;
use fat_core::{counted, human_size};

use super::cells::{Class, Figures, Map};
use crate::session::Session;

/// For each class: its character, its tone, and a colour that the colour-blind can tell from the others.
const LOOKS: [(char, Tone, &str); 6] = [
    ('B', Tone::Bad, "#000000"),
    ('L', Tone::Bad, "#d55e00"),
    ('D', Tone::Accent, "#0072b2"),
    ('%', Tone::Caution, "#e69f00"),
    ('#', Tone::Good, "#009e73"),
    ('.', Tone::Plain, "#e8e8e8"),
];

pub fn symbol(class: Class) -> char {
    LOOKS[class as usize].0
}

fn captions(session: &Session, map: &Map, figures: &Figures) -> [String; 3] {
    let size = |clusters| human_size(session.volume.heap().bytes_in(clusters));
    let share = figures.fragmented_files as f64 * 100.0 / figures.files.max(1) as f64;
    [
        format!("One cell: {} ({})", counted(map.clusters_per_cell, "cluster"), size(map.clusters_per_cell)),
        format!(
            "Files: {} in {}; {} fragmented ({share:.1}%)",
            figures.files,
            counted(figures.extents, "extent"),
            figures.fragmented_files
        ),
        format!(
            "Free space: {} in {}, the largest {}",
            size(map.total(Class::Free)),
            counted(figures.free_extents, "extent"),
            size(figures.largest_free)
        ),
    ]
}

pub fn text(session: &Session, map: &Map, figures: &Figures, columns: usize) {
    let console = session.console;
    let cells: Vec<Class> = map.cells().collect();
    for (row, line) in cells.chunks(columns).enumerate() {
        let start = format!(
            "{:>9}  ",
            session.volume.heap().cluster_numbers().start as usize + row * columns * map.clusters_per_cell as usize
        );
        let mut runs: Vec<(Tone, String)> = vec![(Tone::Plain, start)];
        for run in line.chunk_by(|one, next| one == next) {
            let (_, tone, _) = LOOKS[run[0] as usize];
            runs.push((tone, run.iter().copied().map(symbol).collect()));
        }
        console.toned(&runs.iter().map(|(tone, text)| (*tone, text.as_str())).collect::<Vec<_>>());
    }
    console.line("");
    console.line("Clusters:");
    for class in Class::ALL.into_iter().rev() {
        console.toned(&[
            (LOOKS[class as usize].1, &format!("  {}", symbol(class))),
            (Tone::Plain, &format!(" {:10} {:>9}", class.name(), map.total(class))),
        ]);
    }
    console.line("");
    captions(session, map, figures).iter().for_each(|caption| console.line(caption));
}

pub fn svg(session: &Session, map: &Map, figures: &Figures, columns: usize) {
    const CELL: usize = 7;
    const LINE: usize = 20;
    let console = session.console;
    let cells: Vec<Class> = map.cells().collect();
    let width = columns * CELL;
    let top = cells.len().div_ceil(columns) * CELL + LINE;
    let rectangle = |x: usize, y: usize, width: usize, height: usize, class: Class| {
        console.line(&format!(
            r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{}"/>"#,
            LOOKS[class as usize].2
        ));
    };
    console.line(&format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{}" font-family="sans-serif" font-size="13">"#, top + 4 * LINE));
    console.line(r#"<rect width="100%" height="100%" fill="white"/>"#);
    for (row, line) in cells.chunks(columns).enumerate() {
        let mut x = 0;
        for run in line.chunk_by(|one, next| one == next) {
            rectangle(x, row * CELL, run.len() * CELL, CELL - 1, run[0]);
            x += run.len() * CELL;
        }
    }
    for (index, class) in Class::ALL.into_iter().rev().enumerate() {
        rectangle(index * width / 6 + 4, top - 11, 12, 12, class);
        console.line(&format!(
            r#"<text x="{}" y="{top}">{}: {}</text>"#,
            index * width / 6 + 20,
            class.name(),
            map.total(class)
        ));
    }
    for (index, caption) in (1..).zip(captions(session, map, figures)) {
        console.line(&format!(r#"<text x="4" y="{}">{caption}</text>"#, top + index * LINE));
    }
    console.line("</svg>");
}
