//! Unpacks gzip, xz and zstd, a piece at a time and in bounded memory.

use flate2::FlushDecompress;
use liblzma::stream as xz;
use zstd::stream::raw::{DParameter, Decoder, InBuffer, Operation, OutBuffer};

use crate::tables::text::{self, Pieces};
use crate::{Error, Result, ensure};

const MAX_BYTES: u64 = 1 << 34;
const PIECE_BYTES: usize = 1 << 18;
/// Unpacking may use 2 to this power of memory, in bytes.
const WINDOW_BITS: u32 = 30;

/// A file's contents, and whether its first bytes showed that they had to be unpacked.
pub fn unpack(pieces: Pieces) -> Result<(Pieces, bool)> {
    unpack_all(pieces).map(|(pieces, was_packed)| (limited(pieces, MAX_BYTES), was_packed))
}

/// The name that a compressed file would have once unpacked.
pub fn without_suffix(name: &str) -> &str {
    let is_packed = |suffix: &str| ["gz", "xz", "zst", "zstd"].contains(&&*suffix.to_lowercase());
    name.rsplit_once('.').filter(|(_, suffix)| is_packed(suffix)).map_or(name, |(stem, _)| stem)
}

/// A small file can unpack to an endless one.
fn limited(pieces: Pieces, most: u64) -> Pieces {
    let mut size = 0;
    Box::new(pieces.map(move |piece| {
        size += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        ensure!(size <= most, "it holds over {} GiB, the limit: use a part of it", most >> 30);
        piece
    }))
}

fn unpack_all(mut pieces: Pieces) -> Result<(Pieces, bool)> {
    let head = text::take_head(&mut pieces)?;
    let start: fn() -> Result<Stream> = match head[..] {
        [0x1f, 0x8b, 0x08, ..] => Stream::gzip,
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Stream::xz,
        // A zstd file may start with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Stream::zstd,
        _ => return Ok((Box::new(std::iter::once(Ok(head)).chain(pieces)), false)),
    };
    let mut streams = Streams { pieces, input: head, used: 0, start, current: None };
    Ok((Box::new(std::iter::from_fn(move || streams.next_piece().transpose())), true))
}

/// A file may hold several streams, with zeros after each. The libraries' own readers refuse those.
struct Streams<'a> {
    pieces: Pieces<'a>,
    input: Vec<u8>,
    used: usize,
    start: fn() -> Result<Stream>,
    current: Option<Stream>,
}

impl Streams<'_> {
    fn next_piece(&mut self) -> Result<Option<Vec<u8>>> {
        let mut output = Vec::with_capacity(PIECE_BYTES);
        loop {
            let rest = &self.input[self.used..];
            if let Some(stream) = &mut self.current {
                let (used, has_ended) = stream.unpack(rest, &mut output)?;
                self.used += used;
                self.current.take_if(|_| has_ended);
                if has_ended || used > 0 || !output.is_empty() {
                    return Ok(Some(output));
                }
            } else if let Some(zeros) = rest.iter().position(|&byte| byte != 0) {
                (self.used, self.current) = (self.used + zeros, Some((self.start)()?));
                continue;
            }
            let Some(piece) = self.pieces.next() else { break };
            (self.input, self.used) = (piece?, 0);
        }
        ensure!(self.current.is_none(), "its compressed data are cut short: copy the file again");
        Ok(None)
    }
}

enum Stream {
    Gzip(flate2::Decompress),
    Xz(xz::Stream),
    Zstd(Decoder<'static>),
}

impl Stream {
    fn gzip() -> Result<Self> {
        const LARGEST_WINDOW_BITS: u8 = 15;
        Ok(Self::Gzip(flate2::Decompress::new_gzip(LARGEST_WINDOW_BITS)))
    }

    fn xz() -> Result<Self> {
        xz::Stream::new_stream_decoder(1 << WINDOW_BITS, 0).map(Self::Xz).map_err(refusal)
    }

    fn zstd() -> Result<Self> {
        let mut decoder = Decoder::new().map_err(refusal)?;
        decoder.set_parameter(DParameter::WindowLogMax(WINDOW_BITS)).map_err(refusal)?;
        Ok(Self::Zstd(decoder))
    }

    /// Fills the spare room of `output`. Says how much input that took, and if the stream ended.
    fn unpack(&mut self, input: &[u8], output: &mut Vec<u8>) -> Result<(usize, bool)> {
        Ok(match self {
            Self::Gzip(stream) => {
                let before = stream.total_in();
                let status = stream.decompress_vec(input, output, FlushDecompress::None);
                let has_ended = status.map_err(refusal)? == flate2::Status::StreamEnd;
                ((stream.total_in() - before) as usize, has_ended)
            }
            Self::Xz(stream) => {
                let before = stream.total_in();
                let status = stream.process_vec(input, output, xz::Action::Run);
                let has_ended = status.map_err(refusal)? == xz::Status::StreamEnd;
                ((stream.total_in() - before) as usize, has_ended)
            }
            Self::Zstd(stream) => {
                let mut input = InBuffer::around(input);
                let wanted = stream.run(&mut input, &mut OutBuffer::around(output));
                (input.pos(), wanted.map_err(refusal)? == 0)
            }
        })
    }
}

fn refusal(error: impl std::error::Error) -> Error {
    Error::invalid(match error.to_string().contains("memory") {
        true => "unpacking it takes over 1 GiB of memory: unpack it first".into(),
        false => format!("its compressed data are damaged ({error}): copy it again"),
    })
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn an_endless_file_stops_at_the_limit() {
        let text = &[b'\n'; 1 << 20][..];
        let encoders: [Box<dyn Read>; 4] = [
            Box::new(text),
            Box::new(flate2::read::GzEncoder::new(text, flate2::Compression::fast())),
            Box::new(liblzma::read::XzEncoder::new(text, 0)),
            Box::new(zstd::stream::read::Encoder::new(text, 1).unwrap()),
        ];
        for mut encoder in encoders {
            let mut piece = Vec::new();
            encoder.read_to_end(&mut piece).unwrap();
            let endless = std::iter::repeat_with(|| Ok(piece.clone()));
            let mut pieces = limited(unpack_all(Box::new(endless)).unwrap().0, 1 << 22);
            let bytes: usize = pieces.by_ref().map_while(Result::ok).map(|own| own.len()).sum();
            assert_eq!(bytes, 1 << 22);
            assert!(pieces.next().unwrap().unwrap_err().to_string().contains("the limit"));
        }
    }
}
