//! Reads text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark, any
//! line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Context, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK: usize = 64 << 10;

/// Turns any supported encoding into UTF-8. Malformed input is an error, never a replacement
/// character.
struct Transcoder<R> {
    source: BufReader<R>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    is_malformed: bool,
    is_done: bool,
}

impl<R: Read> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            } else if self.is_malformed {
                // Reported after the text before it, so that the error gets the right line.
                let name = self.decoder.encoding().name();
                return Err(io::Error::other(format!(
                    "the text is not valid {name}. Save the file as UTF-8"
                )));
            } else if self.is_done {
                return Ok(0);
            }
            let input = self.source.fill_buf()?;
            self.is_done = input.is_empty();
            let mut output = vec![0; 2 * input.len() + 16];
            let (result, read, written) =
                self.decoder
                    .decode_to_utf8_without_replacement(input, &mut output, self.is_done);
            self.source.consume(read);
            self.is_malformed = matches!(result, DecoderResult::Malformed(..));
            output.truncate(written);
            self.decoded = Cursor::new(output);
        }
    }
}

/// The encoding that a file's first four bytes show, if they do.
pub fn marked_encoding(start: &[u8]) -> anyhow::Result<Option<&'static Encoding>> {
    // Each format starts with an ASCII character, which gives UTF-16 away even without a mark.
    Ok(match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            bail!("the file is UTF-32 or not text. Save it as UTF-8")
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'P', b'K', 3, 4, ..] => {
            bail!(
                "the file is compressed. Unpack it first; for a history file: zstd -dc FILE | stemma import -"
            )
        }
        [_, 0, ..] => Some(UTF_16LE),
        [0, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    })
}

/// The lines of a text file, as UTF-8 whatever its encoding.
pub struct Lines {
    reader: BufReader<Box<dyn Read + Send>>,
    follows_carriage_return: bool,
    /// Of the line last returned or being read, from 1.
    pub number: usize,
}

impl Lines {
    pub fn new(source: impl Read + Send + 'static) -> anyhow::Result<Self> {
        Self::or_in(UTF_8, source)
    }

    /// For a file that is in `unmarked` unless its start says otherwise.
    pub fn or_in(
        unmarked: &'static Encoding,
        mut source: impl Read + Send + 'static,
    ) -> anyhow::Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(4).read_to_end(&mut start)?;
        let encoding = marked_encoding(&start)?.unwrap_or(unmarked);
        let transcoder = Transcoder {
            source: BufReader::with_capacity(CHUNK, Cursor::new(start).chain(source)),
            decoder: encoding.new_decoder_with_bom_removal(),
            decoded: Cursor::default(),
            is_malformed: false,
            is_done: false,
        };
        Ok(Self {
            reader: BufReader::with_capacity(CHUNK, Box::new(transcoder)),
            follows_carriage_return: false,
            number: 0,
        })
    }

    /// The next line without its end. A line past `limit` is cut just after it, rather than held
    /// whole.
    pub fn next_line(&mut self, limit: usize) -> anyhow::Result<Option<Vec<u8>>> {
        self.number += 1;
        let mut line = Vec::new();
        while line.len() <= limit {
            let available = self
                .reader
                .fill_buf()
                .with_context(|| format!("line {}", self.number))?;
            if available.is_empty() {
                return Ok(Some(line).filter(|line| !line.is_empty()));
            }
            if std::mem::take(&mut self.follows_carriage_return) && available[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            line.extend_from_slice(&available[..length]);
            self.follows_carriage_return = end.is_some_and(|end| available[end] == b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                break;
            }
        }
        Ok(Some(line))
    }
}

/// A whole small file, with `\n` for every line end.
pub fn read(path: &std::path::Path) -> anyhow::Result<String> {
    let read = || {
        let mut lines = Lines::new(std::fs::File::open(path)?)?;
        let mut text = Vec::new();
        while let Some(line) = lines.next_line(usize::MAX)? {
            text.extend(line);
            text.push(b'\n');
        }
        anyhow::Ok(String::from_utf8(text)?)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}
