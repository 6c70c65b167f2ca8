//! Text files as editors, spreadsheets and scanners save them.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::foreign::{foreign_format, sample};
use super::{open_input, unreadable};
use crate::error::{Error, Result, ensure};

/// Text is read before the memory budget is known, so a wrong file must not take much.
const MAX_TEXT_BYTES: u64 = 256 << 20;
const MAX_HEADER_BYTES: u64 = 8 << 20;

/// The text of a file in UTF-8, UTF-16 or Windows-1252, with every line ended by `\n`.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    read_at_most(path, MAX_TEXT_BYTES).map_err(|error| error.in_file(path))
}

/// As [`read_text`], for a header, which has no line for each view and so is never long.
pub(crate) fn read_header_text(path: &Path) -> Result<String> {
    read_at_most(path, MAX_HEADER_BYTES).map_err(|error| error.in_file(path))
}

/// The first few lines of a file, or `None` if it is binary.
pub(crate) fn opening_text(path: &Path) -> Option<String> {
    decode(&sample(path)).ok()
}

fn read_at_most(path: &Path, most: u64) -> Result<String> {
    let (mut file, length) = open_input(path)?;
    decode(&sample(path)).map_err(|error| foreign_format(path).unwrap_or(error))?;
    ensure!(length <= most, "it has {length} bytes, and may have {most}; is it the right file?");
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    decode(&bytes)
}

pub(super) fn decode(bytes: &[u8]) -> Result<String> {
    let (marked, mark_bytes) = Encoding::for_bom(bytes).unzip();
    let bytes = &bytes[mark_bytes.unwrap_or(0)..];
    let encoding = match (marked, bytes) {
        (Some(encoding), _) if encoding != UTF_8 => encoding,
        // Without a byte-order mark, UTF-16 shows by the zero half of its first letter.
        (None, [1..=0x7F, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0x7F, ..]) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, _) = encoding.decode_without_bom_handling(bytes);
    // Instruments pad with zeros, and DOS ended a file with Ctrl-Z.
    let text = text.trim_end_matches(['\0', '\x1a']);
    if text.contains('\0') {
        return Err(Error::input("it is in a binary format, where text was expected"));
    }
    let mut text = text.replace("\r\n", "\n");
    text.retain(|letter| letter != '\u{feff}');
    Ok(if text.contains('\r') { text.replace('\r', "\n") } else { text })
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let saved = "5 µm – Ÿ€\r\nb\rc\n";
        let marked = format!("\u{feff}{saved}");
        let mut files = vec![b"5 \xb5m \x96 \x9f\x80\r\nb\rc\n\x1a".to_vec()];
        for text in [saved, &marked] {
            files.push(text.into());
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for bytes in files {
            assert_eq!(decode(&bytes).unwrap(), "5 µm – Ÿ€\nb\nc\n");
        }
    }

    #[test]
    fn binary_data_is_refused() {
        assert!(decode(b"\x93NUMPY\x01\0v\0{").is_err());
    }
}
