//! Which files the paths given to `-f` stand for, and their text.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use sluicegate_engine::decode_text;

use crate::{diagnostic::Diagnostic, source::Source};

/// The path that stands for standard input.
pub(super) const STDIN: &str = "-";
const MAX_MIB: usize = 16;
const EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];

/// The files that `paths` name, each once.
///
/// A folder stands for the YAML and JSON files in and below it, in order of name. Hidden names and other extensions are
/// skipped, which leaves out editors' swap, lock and backup files.
pub fn list_files(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Box<Diagnostic>> {
    let mut listing = Listing::default();
    for path in paths {
        if path.as_os_str() != STDIN && fs::metadata(path).map_err(unreadable(path))?.is_dir() {
            listing.add_folder(path)?;
        } else {
            listing.add_file(path);
        }
    }
    Ok(listing.files)
}

#[derive(Default)]
struct Listing {
    files: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
}

impl Listing {
    fn add_file(&mut self, path: &Path) {
        if self.is_new(path) {
            self.files.push(path.to_owned());
        }
    }

    fn add_folder(&mut self, folder: &Path) -> Result<(), Box<Diagnostic>> {
        // The kubelet updates a volume by swapping `..data`. Following it once gives the files of one version.
        let folder = &fs::read_link(folder.join("..data")).map_or(folder.to_owned(), |version| folder.join(version));
        if !self.is_new(folder) {
            return Ok(());
        }
        let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let mut entries = entries.map_err(unreadable(folder))?;
        entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        entries.sort_by_cached_key(fs::DirEntry::file_name);
        for path in entries.iter().map(fs::DirEntry::path) {
            if path.is_dir() {
                self.add_folder(&path)?;
            } else if is_manifest(&path) && fs::metadata(&path).map_err(unreadable(&path))?.is_file() {
                self.add_file(&path);
            }
        }
        Ok(())
    }

    fn is_new(&mut self, path: &Path) -> bool {
        self.seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned()))
    }
}

impl Source {
    /// Reads and decodes a file of up to 16 MiB, or standard input for `-`.
    pub fn read(path: &Path) -> Result<Arc<Self>, Box<Diagnostic>> {
        Self::read_up_to(path, MAX_MIB)
    }

    /// The same, with another limit.
    pub fn read_up_to(path: &Path, mib: usize) -> Result<Arc<Self>, Box<Diagnostic>> {
        let limit = mib << 20;
        let (name, bytes) = match path.to_str() {
            Some(STDIN) => ("<stdin>".to_owned(), read_bounded(io::stdin(), limit)),
            _ => (path.display().to_string(), File::open(path).and_then(|file| read_bounded(file, limit))),
        };
        let bytes = bytes.map_err(unreadable(Path::new(&name)))?;
        if bytes.len() > limit {
            return Err(Diagnostic::of_file(name, format!("the file is over {mib} MiB; split it into several")).into());
        }
        let text = decode_text(&bytes).map_err(|error| Diagnostic::of_file(&name, error.to_string()))?;
        Ok(Self::new(name, text))
    }
}

fn read_bounded(reader: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn is_manifest(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Box<Diagnostic> {
    move |error| Diagnostic::of_file(path.display().to_string(), format!("cannot read it: {error}")).into()
}
