//! `fatdump diff`.

mod places;

use std::io::Read;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use fat_cli::{Console, PartitionInfo, PlaceArgs, Tone};
use fat_core::CodePage;
use fat_disk::Disk;
use fatkit::internal::diff::{Difference, Item, Omission, Part, Side, compare, omissions};
use fatkit::internal::reader::Reader;
use serde_json::{Value, json};

use crate::args::Diff;

const MAX_TEXT_BYTES: u64 = 4 << 20;

static HAS_STARTED: AtomicBool = AtomicBool::new(false);

/// Once it has, a failure has the exit code 2, since 1 means a difference.
pub fn has_started() -> bool {
    HAS_STARTED.load(Relaxed)
}

pub fn run(request: &Diff, place: PlaceArgs, page: CodePage, console: &Console) -> Result<u8> {
    HAS_STARTED.store(true, Relaxed);
    let [old_place, new_place] = places::of(request, place)?;
    let old_disk = old_place.open(&request.old, console)?;
    let new_disk = new_place.open(&request.new, console)?;
    let old_reader = old_disk.as_ref().map(|disk| Reader::open(disk, page, console)).transpose()?;
    let new_reader = new_disk.as_ref().map(|disk| Reader::open(disk, page, console)).transpose()?;
    let old = side(old_reader.as_ref(), &request.old);
    let new = side(new_reader.as_ref(), &request.new);

    let mut changes = Vec::new();
    compare(old, new, &mut |difference| changes.push(report(&difference, request, console)), console)?;
    let code = if console.has_problems() { 2 } else { u8::from(!changes.is_empty()) };
    let omissions = omissions(old, new, console)?;
    print_omissions(&omissions, console);
    console.json(json!({
        "old": request.old.display().to_string(),
        "new": request.new.display().to_string(),
        "old_offset": old_disk.as_ref().map(Disk::start),
        "new_offset": new_disk.as_ref().map(Disk::start),
        "same": code == 0,
        "changes": changes,
        "not_compared": omissions.iter().map(omission_json).collect::<Value>(),
    }));
    Ok(code)
}

fn side<'a>(reader: Option<&'a Reader<'a>>, path: &'a Path) -> Side<'a> {
    reader.map_or(Side::Directory(path), Side::Volume)
}

/// Prints a difference, and returns it as JSON.
fn report(difference: &Difference, request: &Diff, console: &Console) -> Value {
    let Difference { path, old, new } = *difference;
    let action = match (old, new) {
        (None, _) => "added",
        (_, None) => "removed",
        _ => "changed",
    };
    let is_directory = new.or(old).is_some_and(|item| item.size().is_none());
    let lines = if request.unified { unified_diff(difference) } else { None };
    if !console.args().quiet {
        console.line(&format!("{action:8} {path}{}", if is_directory { "/" } else { "" }));
        if let Some(text) = &lines {
            print_lines(text, console);
        }
    }
    let kind = if is_directory { "directory" } else { "file" };
    json!({"action": action, "path": path, "type": kind, "diff": lines})
}

/// A file that is not there counts as empty. `None` for what is no text, or too large.
fn text_of(item: Option<&Item>) -> Option<String> {
    let mut text = String::new();
    let Some(item) = item else { return Some(text) };
    if item.size()? > MAX_TEXT_BYTES {
        return None;
    }
    item.open().ok()?.read_to_string(&mut text).ok()?;
    (!text.contains('\0')).then_some(text)
}

fn unified_diff(difference: &Difference) -> Option<String> {
    let old = text_of(difference.old)?;
    let new = text_of(difference.new)?;
    let path = difference.path;
    let diff = similar::TextDiff::configure().timeout(Duration::from_secs(2)).diff_lines(&old, &new);
    Some(diff.unified_diff().header(&format!("a{path}"), &format!("b{path}")).to_string())
}

fn print_lines(text: &str, console: &Console) {
    for line in text.lines() {
        let tone = match line.chars().next() {
            Some('+') => Tone::Good,
            Some('-') => Tone::Bad,
            Some('@') => Tone::Accent,
            _ => Tone::Plain,
        };
        console.toned(&[(tone, &line.replace('\t', "    "))]);
    }
}

/// Tells on stderr, so that stdout has only the differences. Plain volumes get no line without `-v`.
fn print_omissions(omissions: &[Omission], console: &Console) {
    if omissions.iter().all(|omission| matches!(omission.part, Part::Metadata)) && !console.args().verbose {
        return;
    }
    for omission in omissions {
        console.inform(&format!("not compared: {omission}"));
    }
}

fn omission_json(omission: &Omission) -> Value {
    let (kind, partition) = match &omission.part {
        Part::Table => ("table", None),
        Part::Partition(contents) => ("partition", Some(PartitionInfo::from(contents).json())),
        Part::OutsideVolume => ("outside-volume", None),
        Part::Metadata => ("metadata", None),
    };
    json!({"side": omission.side, "kind": kind, "partition": partition, "message": omission.to_string()})
}
