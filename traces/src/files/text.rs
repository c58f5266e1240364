//! Text as people's programs save it: UTF-8, UTF-16 or a Windows code page.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Reader;

/// UTF-16 without a byte-order mark shows in the zero half of each ASCII character.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass as they are.
pub(crate) fn decoding(content: Reader) -> io::Result<Reader> {
    let mut content = BufReader::new(content);
    let encoding = unmarked_utf16(content.fill_buf()?);
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(Box::new(builder.encoding(encoding).utf8_passthru(true).strip_bom(true).build(content)))
}

/// Bytes that are not UTF-8 are read as Windows-1252, and then the result is owned.
#[inline]
pub(crate) fn decode_cell(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// The text of a whole file with LF line ends, and whether it had to be read as Windows-1252.
pub(crate) fn decode_text(bytes: Vec<u8>) -> io::Result<(String, bool)> {
    let mut decoded = Vec::new();
    decoding(Box::new(io::Cursor::new(bytes)))?.read_to_end(&mut decoded)?;
    let text = decode_cell(&decoded);
    let lines = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let lines = if lines.contains('\r') { lines.replace("\r\n", "\n").replace('\r', "\n") } else { lines.to_owned() };
    Ok((lines, matches!(text, Cow::Owned(_))))
}
