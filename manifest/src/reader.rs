//! Reads the same paths again and again, as a gateway does.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    diagnostic::Diagnostic,
    files::{STDIN, list_files},
    set::Manifests,
    source::Source,
};

/// The paths given to `-f`, and what must be remembered from one reading to the next.
#[derive(Debug)]
pub struct Reader {
    paths: Vec<PathBuf>,
    /// Standard input can be read only once.
    stdin: Option<Result<Arc<Source>, Box<Diagnostic>>>,
    /// The files that have had text since they appeared.
    written: HashSet<PathBuf>,
}

impl Manifests {
    /// Reads files, folders and `-` once. What is wrong with them comes out of [`Self::check`] and [`Self::compile`].
    pub fn read(paths: &[PathBuf]) -> Self {
        Reader::new(paths.to_vec()).read()
    }
}

impl Reader {
    /// A reader of these files, folders and `-`.
    pub fn new(paths: Vec<PathBuf>) -> Self {
        Self { paths, stdin: None, written: HashSet::new() }
    }

    /// What the paths hold now.
    ///
    /// Saving a file in place empties it first. Serving the rest meanwhile would lift whatever it forbids, so a file
    /// that has lost its text is an error. One that never had any is a warning.
    pub fn read(&mut self) -> Manifests {
        let (mut sources, mut faults, mut written) = (Vec::new(), Vec::new(), HashSet::new());
        let files = list_files(&self.paths).unwrap_or_else(|error| {
            faults.push(*error);
            written.clone_from(&self.written);
            Vec::new()
        });
        for file in files {
            match self.source(&file) {
                Ok(source) if source.text().trim().is_empty() && !self.written.contains(&file) => {
                    faults.push(Diagnostic::of_file(source.name(), "the file is empty").into_warning());
                    continue;
                }
                Ok(source) if source.text().trim().is_empty() => {
                    let error = Diagnostic::of_file(source.name(), "the file has become empty");
                    faults.push(error.help("it may be half saved; to drop its resources, delete it"));
                }
                Ok(source) => sources.push(source),
                Err(error) => faults.push(*error),
            }
            written.insert(file);
        }
        self.written = written;
        let mut manifests = Manifests::from_sources(&sources);
        manifests.incomplete |= faults.iter().any(Diagnostic::is_error);
        manifests.diagnostics.append(&mut faults);
        manifests
    }

    fn source(&mut self, file: &Path) -> Result<Arc<Source>, Box<Diagnostic>> {
        if file.as_os_str() == STDIN {
            return self.stdin.get_or_insert_with(|| Source::read(file)).clone();
        }
        Source::read(file)
    }
}
