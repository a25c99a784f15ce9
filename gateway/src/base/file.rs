//! Reading a file that others write.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads a regular file of a sane size. A pipe or a device would never end.
pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is not a regular file of at most {} MiB", MAX_FILE_BYTES >> 20)));
    }
    let mut content = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut content)?;
    Ok(content)
}
