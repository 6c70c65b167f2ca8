//! Text files as editors, spreadsheets and scanners save them.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use super::foreign::{foreign_format, sample};
use super::{claim_memory, open_input, unreadable};
use crate::error::{Result, ensure};

const MAX_TEXT_BYTES: u64 = 256 << 20;
const MAX_HEADER_BYTES: u64 = 8 << 20;
/// Parsers of TOML, XML and JSON build a tree of all that a text holds. The first is the largest, and
/// was measured at under 260 bytes for each.
const BYTES_PER_VALUE: u64 = 320;
/// The guess is slow, and this much beyond the first letter outside ASCII is enough for it.
const GUESSED_BYTES: usize = 64 << 10;

/// The text of a file that is parsed whole, with every line ended by `\n`.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    read_at_most(path, MAX_TEXT_BYTES).and_then(with_tree).map_err(|error| error.in_file(path))
}

/// As [`read_text`], for a header, which has no line for each view and so is never long.
pub(crate) fn read_header_text(path: &Path) -> Result<String> {
    read_at_most(path, MAX_HEADER_BYTES).and_then(with_tree).map_err(|error| error.in_file(path))
}

/// As [`read_text`], for a caller that claims the memory for what it keeps of the text.
pub(crate) fn read_table_text(path: &Path) -> Result<String> {
    read_at_most(path, MAX_TEXT_BYTES).map_err(|error| error.in_file(path))
}

/// The first few lines of a file, or `None` if it is binary.
pub(crate) fn opening_text(path: &Path) -> Option<String> {
    decode(sample(path)).ok()
}

fn read_at_most(path: &Path, most: u64) -> Result<String> {
    let (mut file, length) = open_input(path)?;
    decode(sample(path)).map_err(|error| foreign_format(path).unwrap_or(error))?;
    ensure!(length <= most, "it has {length} bytes, and may have {most}; is it the right file?");
    claim_memory(length, "this text")?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    if !bytes.is_ascii() {
        // A byte may become three.
        claim_memory(4 * length, "this text")?;
    }
    decode(bytes)
}

fn with_tree(text: String) -> Result<String> {
    let values = text.bytes().filter(|byte| b"\n,=<[".contains(byte)).count() as u64;
    claim_memory(2 * text.len() as u64 + BYTES_PER_VALUE * values, "this text").map(|()| text)
}

pub(super) fn decode(bytes: Vec<u8>) -> Result<String> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let guessed = encoding_rs::Encoding::ascii_valid_up_to(&bytes) + GUESSED_BYTES;
    detector.feed(&bytes[..guessed.min(bytes.len())], false);
    // A lone `°` or `µ` says little, and scanners' software is mostly set up for western Europe.
    let (text, _, _) = detector.guess(Some(b"de"), Utf8Detection::Allow).decode(&bytes);
    let mut text = match text {
        // A long table is held only once.
        Cow::Borrowed(same) if same.len() == bytes.len() => {
            String::from_utf8(bytes).unwrap_or_default()
        }
        other => other.into_owned(),
    };
    // Instruments pad with zeros, and DOS ended a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
    ensure!(
        !text.contains('\0'),
        "it is in a binary format, or in UTF-16 with no byte-order mark, where text was expected; \
         save it as UTF-8"
    );
    // Files that were joined have a byte-order mark in the middle.
    let has_newlines = text.contains('\n');
    text.retain(|letter| letter != '\u{feff}' && !(letter == '\r' && has_newlines));
    Ok(if has_newlines { text } else { text.replace('\r', "\n") })
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for text in ["Pixel (µm)=5\nAngle=3°\n", "5 µm\n", "0°\n1°\n", "Größe – 5 µm, 20 °C\n"]
        {
            for saved in [text.into(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
                let marked = format!("\u{feff}{saved}");
                for bytes in [
                    [&*encoding_rs::WINDOWS_1252.encode(&saved).0, b"\x1a"].concat(),
                    marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                    marked.into(),
                    saved.into(),
                ] {
                    assert_eq!(decode(bytes).unwrap(), text);
                }
            }
        }
    }

    #[test]
    fn binary_data_and_unmarked_utf_16_are_refused() {
        assert!(decode(b"\x93NUMPY\x01\0v\0{".into()).is_err());
        assert!(decode(b"1\0\n\x002\0".into()).unwrap_err().to_string().contains("UTF-16"));
    }
}
