//! `mdir`, in the columns that scripts cut from.

use std::collections::HashSet;

use anyhow::Result;
use fat_cli::{Console, volume_id_text};
use fat_core::{Filesystem, Node};

use super::drive::Drive;
use super::line::Line;
use crate::session::split_path;

pub fn mdir(line: &Line, console: &Console) -> Result<()> {
    let (drive, mut paths) = Drive::of(line, &line.words())?;
    paths.extend(paths.is_empty().then_some(""));
    let disk = drive.read(console)?;
    let volume = Filesystem::open(&disk, drive.target.page)?;
    let (is_bare, is_recursive) = (line.has('b'), line.has('/') || line.has('s'));
    let is_shown = |node: &Node| line.has('a') || !node.attributes().contains('h');
    // Each is the path of a directory, the directory if it is listed whole, and what is listed of it. The last is next.
    let mut pending: Vec<(String, Option<Node>, Vec<Node>)> = Vec::new();
    for pattern in paths {
        for (path, node) in drive.expand(&volume, pattern, console) {
            match pending.last_mut() {
                _ if node.is_directory() && !split_path(pattern).1.contains(['*', '?']) => {
                    pending.push((path, Some(node), Vec::new()))
                }
                Some((parent, None, nodes)) if parent == split_path(&path).0 => nodes.push(node),
                _ => pending.push((split_path(&path).0.into(), None, vec![node])),
            }
        }
    }
    pending.reverse();
    let (mut totals, mut listings, mut visited) = ((0, 0), 0, HashSet::new());
    while let Some((path, whole, mut nodes)) = pending.pop() {
        nodes.extend(whole.iter().flat_map(|node| volume.list(node, false).entries));
        nodes.retain(is_shown);
        let is_entered = |node: &&Node| {
            is_recursive
                && node.is_directory()
                && path.matches('/').count() < fat_cli::MAX_DEPTH
                && visited.insert(node.first_cluster())
        };
        pending.extend(
            nodes
                .iter()
                .rev()
                .filter(is_entered)
                .map(|node| (format!("{path}/{}", node.name()), Some(node.clone()), Vec::new())),
        );
        if is_bare {
            nodes.iter().for_each(|node| {
                console.line(&format!(
                    "{}:{path}/{}{}",
                    drive.letter,
                    node.name(),
                    if node.is_directory() { "/" } else { "" }
                ))
            });
            continue;
        } else if listings == 0 {
            let label = volume.label().map_or("has no label".into(), |label| format!("is {label:11}"));
            console.line(&format!(" Volume in drive {} {label}", drive.letter));
            volume
                .volume_id()
                .into_iter()
                .for_each(|number| console.line(&format!(" Volume Serial Number is {}", volume_id_text(number))));
        } else {
            console.line("");
        }
        [&format!("Directory for {}", drive.shown(&path)), ""].into_iter().for_each(|text| console.line(text));
        let dots: Vec<String> = whole
            .iter()
            .filter(|_| !path.is_empty())
            .flat_map(|node| [".", ".."].map(|name| row(name, "", node, "")))
            .collect();
        dots.iter().cloned().chain(nodes.iter().map(named_row)).for_each(|dot| console.line(&dot));
        let here = (dots.len() + nodes.len(), nodes.iter().map(Node::size).sum::<u64>());
        console.line(&tally(here));
        (totals, listings) = ((totals.0 + here.0, totals.1 + here.1), listings + 1);
    }
    if listings > 1 {
        ["", "Total files listed:", &tally(totals)].into_iter().for_each(|text| console.line(text));
    }
    if listings > 0 && !line.has('f') {
        console.line(&format!("{:>35} bytes free", grouped(volume.heap().bytes_in(volume.usage(console)?.free))));
        console.line("");
    }
    Ok(())
}

fn named_row(node: &Node) -> String {
    let has_long_name = node.short_name().is_none_or(|name| name != node.name().to_uppercase())
        || node.name().split('.').any(|part| part != part.to_uppercase() && part != part.to_lowercase());
    let short = if has_long_name { node.short_name().unwrap_or_default() } else { node.name() };
    let (base, extension) = short.split_once('.').unwrap_or((short, ""));
    row(base, extension, node, &if has_long_name { format!(" {}", node.name()) } else { String::new() })
}

fn row(base: &str, extension: &str, node: &Node, long_name: &str) -> String {
    let size = if node.is_directory() { "<DIR>    ".into() } else { format!(" {:8}", node.size()) };
    let stamp = node.modified().unwrap_or_default().stamp;
    let ((year, month, day), (hour, minute, _)) = (stamp.date(), stamp.time());
    format!("{base:8} {extension:3} {size} {year}-{month:02}-{day:02}  {hour:2}:{minute:02} {long_name}")
}

fn tally((files, bytes): (usize, u64)) -> String {
    format!("      {files:3} file{} {:>19} bytes", if files == 1 { ' ' } else { 's' }, grouped(bytes))
}

fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{} {:03}", grouped(number / 1000), number % 1000) }
}
