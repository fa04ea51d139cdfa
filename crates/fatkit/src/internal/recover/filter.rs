//! Which of the files that were found are wanted.

use fat_content::Category;
use fat_core::{Recovered, Recovery};

use super::RecoverRequest;
use super::paths::old_path;
use crate::Result;
use crate::internal::refusal;

const CATEGORIES: [(Category, &str); 4] = [
    (Category::Photo, "photos photo pictures images"),
    (Category::Video, "videos video films movies"),
    (Category::Audio, "audio music"),
    (Category::Document, "documents document"),
];
/// Each group of extensions means one type.
const ALIASES: [&str; 7] =
    ["jpg jpeg jpe jfif", "tif tiff", "mpg mpeg", "mts m2ts", "heic heif hif", "sqlite sqlite3 db", "htm html"];
/// Documents that have no structure of their own.
const TEXTS: &str = "txt csv log tsv md json xml htm html kml srt nmea rtf";

pub(super) struct Filter {
    /// In lower case, between slashes.
    paths: Vec<String>,
    types: Vec<String>,
}

fn has_word(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

fn category_of(extension: &str) -> Option<Category> {
    Category::of_extension(extension).or(has_word(TEXTS, extension).then_some(Category::Document))
}

/// By its name and by its contents, in lower case.
pub fn extensions(file: &Recovered) -> impl Iterator<Item = String> {
    let by_name = file.entry.as_ref().and_then(|entry| entry.name().rsplit_once('.')).map(|(_, extension)| extension);
    by_name.into_iter().chain(file.extension).map(str::to_lowercase)
}

fn is_of_type(extension: &str, wanted: &str) -> bool {
    extension == wanted
        || ALIASES.iter().any(|group| has_word(group, wanted) && has_word(group, extension))
        || CATEGORIES
            .iter()
            .any(|(category, words)| has_word(words, wanted) && category_of(extension) == Some(*category))
}

impl Filter {
    /// A type is unknown only if no file on the medium has it either, so this comes after the search.
    pub fn new(request: &RecoverRequest, recovery: &Recovery) -> Result<Self> {
        let types: Vec<String> =
            request.types.iter().map(|word| word.trim().trim_start_matches('.').to_lowercase()).collect();
        let is_known = |word: &&String| {
            category_of(word).is_some()
                || CATEGORIES.iter().any(|(_, words)| has_word(words, word))
                || recovery.files.iter().flat_map(extensions).any(|extension| extension == **word)
        };
        if let Some(unknown) = types.iter().find(|word| !is_known(word)) {
            let problem = format!("{unknown:?} is no known type, and no file that was found has this extension");
            return Err(refusal(problem, "photos, videos, audio, documents, or an extension such as jpg"));
        }
        let paths =
            request.paths.iter().map(|top| format!("/{}/", top.to_lowercase().trim_matches('/')).replace("//", "/"));
        Ok(Self { paths: paths.collect(), types })
    }

    pub fn admits(&self, file: &Recovered) -> bool {
        let is_below = |top: &String| old_path(file).is_some_and(|path| (path.to_lowercase() + "/").starts_with(top));
        let has_type = |wanted: &String| extensions(file).any(|extension| is_of_type(&extension, wanted));
        (self.paths.is_empty() || self.paths.iter().any(is_below))
            && (self.types.is_empty() || self.types.iter().any(has_type))
    }
}
