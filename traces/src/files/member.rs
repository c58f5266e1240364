//! One file of a trace.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Reader, expansion};
use crate::Location;
use crate::error::Result;

type Opener = Arc<dyn Fn() -> io::Result<Reader> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Member {
    /// Its path within the trace, with `/` between the parts.
    pub name: String,
    pub location: Location,
    /// Where it is a file of its own.
    pub path: Option<PathBuf>,
    /// The most that it may unpack to, which the outermost archive sets for all that is in it.
    pub(super) most_bytes: u64,
    /// Its first bytes, if opening it is costly.
    pub(super) known_head: Option<Arc<[u8]>>,
    opener: Opener,
}

impl Member {
    pub fn of_file(path: &Path, name: String) -> Self {
        let owned = path.to_owned();
        let opener: Opener = Arc::new(move || Ok(Box::new(File::open(&owned)?)));
        Self {
            name,
            location: Location::of(path),
            path: Some(path.to_owned()),
            most_bytes: u64::MAX,
            known_head: None,
            opener,
        }
    }

    /// A file that a user has named.
    pub fn named(path: &Path) -> Self {
        Self::of_file(path, path.file_name().unwrap_or_default().to_string_lossy().into_owned())
    }

    /// A file in the archive `self`.
    pub(super) fn inner(&self, name: &str, open: impl Fn() -> io::Result<Reader> + Send + Sync + 'static) -> Self {
        let name = name.trim_start_matches("./").trim_start_matches('/');
        let folder = &self.name[..self.name.len() - self.file_name().len()];
        Self {
            name: format!("{folder}{name}"),
            location: self.location.within(name),
            path: None,
            most_bytes: self.most_bytes,
            known_head: None,
            opener: Arc::new(open),
        }
    }

    pub fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    /// Its folder within the trace.
    pub fn folder(&self) -> &str {
        self.name.rsplit_once('/').map_or("", |(folder, _)| folder)
    }

    /// Its name in lower case, without the folder or an ending that only tells of compression.
    pub fn plain_name(&self) -> String {
        let name = self.file_name().to_lowercase();
        [".gz", ".zst", ".zstd"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name).to_owned()
    }

    /// Whether its name, or that of a folder that it is in, has one of these words.
    pub fn is_named(&self, words: &[&str]) -> bool {
        let name = self.name.to_lowercase();
        words.iter().any(|word| name.contains(word))
    }

    /// Its bytes as they are stored.
    pub(super) fn open_stored(&self) -> io::Result<Reader> {
        (self.opener)()
    }

    /// Its content. The first bytes decide whether it is compressed, whatever it is called.
    pub(super) fn open_content(&self) -> io::Result<Reader> {
        expansion::limited(self.open_stored()?, self.most_bytes, |stored| {
            let mut stored = BufReader::with_capacity(1 << 16, stored);
            Ok(match stored.fill_buf()? {
                [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(stored)),
                [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(zstd::Decoder::with_buffer(stored)?),
                _ => Box::new(stored),
            })
        })
    }

    pub fn open(&self) -> Result<Reader> {
        self.open_content().map_err(|error| self.location.unreadable(error))
    }

    /// Up to `length` bytes from the start of its content. Damage further on is left for whoever reads
    /// that far, and can name the line.
    pub fn head(&self, length: u64) -> Result<Vec<u8>> {
        if let Some(head) = self.known_head.as_ref().and_then(|head| head.get(..length as usize)) {
            return Ok(head.to_vec());
        }
        let mut head = Vec::new();
        match self.open()?.take(length).read_to_end(&mut head) {
            Err(error) if head.is_empty() => Err(self.location.unreadable(error)),
            _ => Ok(head),
        }
    }
}
