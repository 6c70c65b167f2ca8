//! The compressions of TIFF strips and Zarr chunks.

use std::io::{self, BufRead, Read};

use flate2::bufread::{GzDecoder, ZlibDecoder};
use weezl::{BitOrder, LzwStatus};

use super::guard::guarded;
use crate::error::Result;

/// A decompressor's tables and buffers.
const DECODER_BYTES: u64 = 192 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Codec {
    None,
    Zlib,
    Gzip,
    Zstandard,
    Blosc,
    /// As TIFF has it.
    Lzw,
    PackBits,
}

impl Codec {
    /// Fills `out`, which has the length of the whole chunk, from its stored bytes.
    pub(super) fn decode(self, mut stored: impl BufRead, out: &mut [u8]) -> Result<()> {
        guarded(|| match self {
            Self::None => stored.read_exact(out),
            Self::Zlib => to_the_end(ZlibDecoder::new(stored), out),
            Self::Gzip => to_the_end(GzDecoder::new(stored), out),
            Self::Lzw => lzw(stored, out),
            Self::PackBits => pack_bits(stored, out),
            Self::Zstandard | Self::Blosc => {
                let mut bytes = Vec::new();
                stored.take(Self::most_stored(out.len() as u64)).read_to_end(&mut bytes)?;
                let decoded = match self {
                    Self::Blosc => {
                        rust_hdf5::blosc_decompress_ctx(&bytes, out, 1).map_err(io::Error::other)
                    }
                    _ => rust_zstd::Decompressor::new()
                        .decompress_to_slice(&bytes, out)
                        .map_err(io::Error::other),
                };
                if decoded? == out.len() { Ok(()) } else { Err(too_short()) }
            }
        })
    }

    /// The working memory of decoding a chunk of so many bytes.
    pub(super) fn working_bytes(self, bytes: u64) -> u64 {
        let is_held_whole = matches!(self, Self::Zstandard | Self::Blosc);
        DECODER_BYTES + if is_held_whole { 3 * Self::most_stored(bytes) } else { 0 }
    }

    /// Data that do not compress grow a little.
    fn most_stored(bytes: u64) -> u64 {
        bytes + bytes / 64 + 1024
    }
}

fn too_short() -> io::Error {
    io::Error::other("a chunk holds too few values")
}

/// A checksum is only compared at the end of its stream.
fn to_the_end(mut stream: impl Read, out: &mut [u8]) -> io::Result<()> {
    stream.read_exact(out)?;
    match stream.read(&mut [0]) {
        // Some writers leave the end of the stream out, and libtiff accepts that.
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(()),
    }
}

fn lzw(mut stored: impl BufRead, mut out: &mut [u8]) -> io::Result<()> {
    let configuration = weezl::decode::Configuration::with_tiff_size_switch(BitOrder::Msb, 8);
    let mut decoder = configuration.with_yield_on_full_buffer(true).build();
    let mut idle_calls = 0;
    while !out.is_empty() {
        let step = decoder.decode_bytes(stored.fill_buf()?, out);
        stored.consume(step.consumed_in);
        out = &mut out[step.consumed_out..];
        if out.is_empty() {
            break;
        }
        // The decoder may spend a call on a code that it had read already, and report no progress.
        idle_calls = if step.consumed_in + step.consumed_out == 0 { idle_calls + 1 } else { 0 };
        if matches!(step.status.map_err(io::Error::other)?, LzwStatus::Done) || idle_calls > 2 {
            return Err(too_short());
        }
    }
    Ok(())
}

fn pack_bits(mut stored: impl Read, mut out: &mut [u8]) -> io::Result<()> {
    let mut byte = [0];
    while !out.is_empty() {
        stored.read_exact(&mut byte)?;
        let code = byte[0] as i8;
        if code == i8::MIN {
            continue;
        }
        let (run, rest) = out.split_at_mut(out.len().min(usize::from(code.unsigned_abs()) + 1));
        if code >= 0 {
            stored.read_exact(run)?;
        } else {
            stored.read_exact(&mut byte)?;
            run.fill(byte[0]);
        }
        out = rest;
    }
    Ok(())
}
