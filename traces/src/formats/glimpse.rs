//! What the start of a file shows of it.

use crate::bulk::Dialect;
use crate::error::Result;
use crate::files::{HEAD_BYTES, Member, decode_text};
use crate::table;

pub(crate) struct Glimpse {
    pub member: Member,
    text: String,
    /// The names in its header, its schema or its first JSON object, if that is what it starts with.
    columns: Vec<String>,
    pub dialect: Dialect,
    is_sqlite: bool,
    /// What it is packed as, if restow cannot open that.
    pub foreign_packing: Option<&'static str>,
}

fn foreign_packing(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some("packed with bzip2; unpack it first"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Some("packed with xz; unpack it first"),
        [b'7', b'z', 0xbc, 0xaf, ..] => Some("a 7-Zip archive; unpack it first"),
        [b'R', b'a', b'r', b'!', ..] => Some("a RAR archive; unpack it first"),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Some("a workbook or a document; save the sheet as CSV")
        }
        _ if head.starts_with(b"version https://git-lfs") => {
            Some("a pointer of Git LFS; fetch the file itself with `git lfs pull`")
        }
        _ => None,
    }
}

impl Glimpse {
    pub fn of(member: Member) -> Result<Self> {
        let head = member.head(HEAD_BYTES)?;
        if head.starts_with(b"SQLite format 3\0") {
            return Ok(Self { is_sqlite: true, ..Self::unseen(member) });
        }
        let foreign_packing = foreign_packing(&head);
        let is_whole = (head.len() as u64) < HEAD_BYTES;
        let (text, _) = decode_text(head).map_err(|error| member.location.unreadable(error))?;
        let first_line = text.trim_start().lines().next().unwrap_or_default();
        let names = match first_line.as_bytes() {
            [b'P', b'A', b'R', b'1', ..] => Some(table::column_names(&member)?),
            [b'{' | b'[', ..] => {
                let before_colons = first_line.split("\":").filter_map(|before| before.rsplit_once('"'));
                Some(before_colons.map(|(_, key)| key.to_owned()).collect())
            }
            _ => None,
        };
        let dialect = Dialect::of(if names.is_none() && foreign_packing.is_none() { &text } else { "" }, is_whole);
        let columns =
            names.map_or(dialect.names.clone(), |names| names.iter().map(|it| table::normalised(it)).collect());
        Ok(Self { member, text, columns, dialect, is_sqlite: false, foreign_packing })
    }

    /// Of a file that is known by its name, and whose faults its reader reports.
    pub fn unseen(member: Member) -> Self {
        Self {
            member,
            text: String::new(),
            columns: Vec::new(),
            dialect: Dialect::of("", true),
            is_sqlite: false,
            foreign_packing: None,
        }
    }

    pub fn is_sqlite(&self) -> bool {
        self.is_sqlite
    }

    pub fn has_column(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column == name)
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.text.lines().map(str::trim).filter(|line| !line.is_empty())
    }

    /// What `read` makes of the first row of data, whichever way that was saved.
    pub fn by_first_row<T>(&self, read: impl Fn(&[&str]) -> Option<T>) -> Option<T> {
        self.dialect.first_rows().find_map(|row| read(&row.iter().map(String::as_str).collect::<Vec<_>>()))
    }

    /// Whether it is about a trace, or about work with one, and no part of it.
    pub fn is_companion(&self) -> bool {
        const STARTS: [&str; 9] =
            ["readme", "licen", "copying", "notice", "citation", "sha1", "sha256", "sha512", "md5"];
        const ENDINGS: [&str; 19] = [
            "md", "pdf", "html", "docx", "py", "ipynb", "r", "sh", "toml", "yaml", "yml", "proto", "png", "jpg", "svg",
            "log", "md5", "sha1", "sha256",
        ];
        let name = self.member.plain_name();
        STARTS.iter().any(|start| name.starts_with(start))
            || ["schema", "checksum"].iter().any(|word| name.contains(word))
            || name.rsplit_once('.').is_some_and(|(_, ending)| ENDINGS.contains(&ending))
    }
}
