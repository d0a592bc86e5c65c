//! Removes from a picture where it was taken, and leaves its pixels and orientation as they are.

use bytes::Bytes;
use img_parts::png::{Png, PngChunk};
use img_parts::riff::RiffContent;
use img_parts::webp::{CHUNK_EXIF, WebP};
use memchr::memmem;

const EXIF_START: &[u8] = b"Exif\0\0";
const GPS_DIRECTORY: usize = 0x8825;
const ENTRY_BYTES: usize = 12;
/// The size of each of TIFF's kinds of value.
const VALUE_BYTES: [usize; 13] = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8];
/// Real directories have far fewer. It bounds the work that a made-up file can cause.
const MOST_ENTRIES: usize = 512;
const LONGEST_VALUE: usize = 4096;

/// The picture without its location, or `None` if it has none.
pub fn stripped(picture: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = picture.to_vec();
    if picture.starts_with(b"\x89PNG") {
        bytes = strip_png(bytes.into())?;
    } else {
        // Also those of the further pictures that phones append. Nothing moves, so offsets hold.
        for start in memmem::find_iter(picture, EXIF_START).take(64) {
            blank_gps(&mut bytes[start + EXIF_START.len()..]);
        }
        blank_xmp(&mut bytes);
        if picture.starts_with(b"RIFF") {
            bytes = strip_webp(&bytes).unwrap_or(bytes);
        }
    }
    (bytes != picture).then_some(bytes)
}

fn strip_png(bytes: Bytes) -> Option<Vec<u8>> {
    let mut png = Png::from_bytes(bytes).ok()?;
    let before = png.clone();
    // Text chunks with metadata can be compressed, so they go whether or not they hold a location.
    png.chunks_mut().retain(|chunk| {
        let holds = |start: &[u8]| chunk.contents().starts_with(start);
        let is_text = [*b"tEXt", *b"zTXt", *b"iTXt"].contains(&chunk.kind());
        !(is_text
            && (holds(b"XML:com.adobe.xmp") || holds(b"Raw profile type") || holds(b"exif:GPS")))
    });
    for chunk in png
        .chunks_mut()
        .iter_mut()
        .filter(|chunk| chunk.kind() == *b"eXIf")
    {
        let mut exif = chunk.contents().to_vec();
        blank_gps(&mut exif);
        *chunk = PngChunk::new(*b"eXIf", exif.into());
    }
    (png != before).then(|| png.encoder().bytes().into())
}

/// WebP's EXIF usually lacks the start that marks it in JPEG.
fn strip_webp(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut webp = WebP::from_bytes(Bytes::copy_from_slice(bytes)).ok()?;
    let chunk = webp
        .chunks_mut()
        .iter_mut()
        .find(|chunk| chunk.id() == CHUNK_EXIF)?;
    let before = chunk.content().data()?.clone();
    let mut exif = before.to_vec();
    blank_gps(&mut exif);
    let has_changed = exif != before;
    *chunk.content_mut() = RiffContent::Data(exif.into());
    has_changed.then(|| webp.encoder().bytes().into())
}

/// Overwrites with spaces the values of XMP's properties for a position, as `exif:GPSLatitude`.
fn blank_xmp(bytes: &mut [u8]) {
    let is_text = |byte: &u8| *byte >= b' ' || byte.is_ascii_whitespace();
    let names =
        [b":GPS", b":Gps"].map(|start| Vec::from_iter(memmem::find_iter(bytes, start).take(1024)));
    for found in names.concat() {
        let rest = &mut bytes[found + 4..];
        let name = rest
            .iter()
            .take(40)
            .take_while(|byte| byte.is_ascii_alphabetic())
            .count();
        let is_position = [&b"Latitude"[..], b"Longitude", b"Altitude"]
            .iter()
            .any(|it| rest[..name].ends_with(it));
        let (start, end) = match rest[name..] {
            [b'=', quote @ (b'"' | b'\''), ..] if is_position => (name + 2, quote),
            [b'>', ..] if is_position => (name + 1, b'<'),
            _ => continue,
        };
        let value = rest[start..].iter_mut().take(LONGEST_VALUE);
        (value.take_while(|byte| **byte != end && is_text(byte))).for_each(|byte| *byte = b' ');
    }
}

/// Empties the GPS directory of a TIFF structure, and zeroes the values that it points to.
fn blank_gps(tiff: &mut [u8]) -> Option<()> {
    let is_big = match tiff.get(..4)? {
        b"MM\0*" => true,
        b"II*\0" => false,
        _ => return None,
    };
    let number = |tiff: &[u8], at: usize, size: usize| {
        let (bytes, shift) = (tiff.get(at..at + size)?.iter(), |sum, byte: &u8| {
            sum << 8 | usize::from(*byte)
        });
        Some(if is_big {
            bytes.fold(0, shift)
        } else {
            bytes.rev().fold(0, shift)
        })
    };
    let entries = |tiff: &[u8], directory: usize| {
        let count = number(tiff, directory, 2)?.min(MOST_ENTRIES);
        Some((0..count).map(move |index| directory + 2 + index * ENTRY_BYTES))
    };
    let mut first = entries(tiff, number(tiff, 4, 4)?)?;
    let pointer = first.find(|entry| number(tiff, *entry, 2) == Some(GPS_DIRECTORY))?;
    let directory = number(tiff, pointer + 8, 4)?;
    for entry in entries(tiff, directory)? {
        let unit = VALUE_BYTES.get(number(tiff, entry + 2, 2)?).unwrap_or(&0);
        let (size, at) = (
            unit * number(tiff, entry + 4, 4)?,
            number(tiff, entry + 8, 4)?,
        );
        if let Some(value) = tiff
            .get_mut(at..at + size.min(LONGEST_VALUE))
            .filter(|_| size > 4)
        {
            value.fill(0);
        }
        tiff.get_mut(entry..entry + ENTRY_BYTES)?.fill(0);
    }
    tiff.get_mut(directory..directory + 2)
        .map(|count| count.fill(0))
}
