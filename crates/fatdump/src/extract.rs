//! `fatdump extract`.

use std::path::Path;

use anyhow::Result;
use fat_cli::{TarOutput, refusal};
use fat_core::{Node, counted, human_size};
use fatkit::internal::extract::Selection;
use fatkit::internal::host::{Archive, Existing, HostNames};
use serde_json::json;

use crate::args::Extract;
use crate::session::Session;

pub fn run(session: &Session, request: &Extract) -> Result<()> {
    let console = session.console;
    let selection = Selection::new(session.reader, &wanted_paths(session, request)?, request.deleted)?;
    let on_file = |path: &str| {
        if console.args().verbose {
            console.inform(path);
        }
    };
    let extracted = match &request.dir {
        Some(folder) if !request.tar => {
            let existing = if request.force { Existing::Replace } else { Existing::Keep };
            selection.extract_to_folder(folder, existing, &on_file)?
        }
        _ => selection.extract(&mut Archive::new(TarOutput::new(console)?), HostNames::default(), &on_file)?,
    };
    if !request.tar && !console.args().quiet {
        console.line(&format!("{} extracted, {}", counted(extracted.files, "file"), human_size(extracted.bytes)));
    }
    console.json(json!({"target": session.name, "files": extracted.files, "bytes": extracted.bytes}));
    Ok(())
}

fn wanted_paths(session: &Session, request: &Extract) -> Result<Vec<String>> {
    let mut paths = request.paths.clone();
    match &request.dir {
        // With --tar there is no folder, so the first of the names is a path too.
        Some(first) if request.tar => paths.insert(0, first.to_string_lossy().into()),
        Some(folder) if paths.is_empty() => refuse_path_as_folder(session, folder)?,
        _ => {}
    }
    if paths.is_empty() {
        paths.push("/".into());
    }
    Ok(paths)
}

/// The folder comes before the paths, and is easily left out. A relative name can be meant as a folder, unless it is
/// that of a file.
fn refuse_path_as_folder(session: &Session, folder: &Path) -> Result<()> {
    let text = folder.to_string_lossy();
    let is_mistake =
        |found: Vec<(String, Node)>| text.starts_with('/') || found.iter().any(|(_, node)| !node.is_directory());
    if folder.exists() || text.starts_with('.') || !session.reader.find_all(&text, false).is_ok_and(is_mistake) {
        return Ok(());
    }
    let problem = format!("{text} is a path on the volume, and it stands where the folder to fill belongs");
    Err(refusal(problem, format!("fatdump extract {} . '{text}'; or make that folder first", session.name)))
}
