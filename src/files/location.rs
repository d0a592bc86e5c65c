//! Removes from a picture where it was taken, and leaves its pixels and orientation as they are.
//!
//! It steps through chunks itself. A library's parser gives up at a flaw that viewers overlook, such as
//! a wrong checksum, and the location would stay. It would also hold every chunk in a list.

use img_parts::png::PngChunk;
use memchr::memmem;

const EXIF_START: &[u8] = b"Exif\0\0";
/// How the text chunks start that can hold a location.
const PNG_METADATA: [&[u8]; 3] = [b"XML:com.adobe.xmp", b"Raw profile type", b"exif:GPS"];
const GPS_DIRECTORY: usize = 0x8825;
const ENTRY_BYTES: usize = 12;
/// The size of each of TIFF's kinds of value.
const VALUE_BYTES: [usize; 13] = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8];
/// Real directories have far fewer. It bounds the work that a made-up file can cause.
const MOST_ENTRIES: usize = 512;
const LONGEST_VALUE: usize = 4096;

/// The picture without its location, or `None` if it has none.
pub fn stripped(picture: &[u8]) -> Option<Vec<u8>> {
    let bytes = match picture.starts_with(b"\x89PNG") {
        true => strip_png(picture),
        false => strip_in_place(picture),
    };
    (bytes != picture).then_some(bytes)
}

/// Nothing moves, so offsets hold.
fn strip_in_place(picture: &[u8]) -> Vec<u8> {
    let mut bytes = picture.to_vec();
    // Also those of the further pictures that phones append.
    for start in memmem::find_iter(picture, EXIF_START).take(64) {
        blank_gps(&mut bytes[start..]);
    }
    blank_xmp(&mut bytes);
    if picture.starts_with(b"RIFF") {
        blank_webp(&mut bytes);
    }
    bytes
}

fn strip_png(picture: &[u8]) -> Vec<u8> {
    let (signature, mut rest) = picture.split_at(picture.len().min(8));
    let mut out = Vec::with_capacity(picture.len());
    out.extend(signature);
    while let [a, b, c, d, e, f, g, h, after @ ..] = rest {
        let (length, kind) = (u32::from_be_bytes([*a, *b, *c, *d]), [*e, *f, *g, *h]);
        let contents = &after[..after.len().min(length as usize)];
        // With its length, its kind and its checksum.
        let chunk;
        (chunk, rest) = rest.split_at(rest.len().min(contents.len() + 12));
        match &kind {
            // These can be compressed, so they go whether or not they hold a location.
            b"tEXt" | b"zTXt" | b"iTXt"
                if PNG_METADATA.iter().any(|it| contents.starts_with(it)) => {}
            b"zxIf" => {}
            // Programs used the second name, and `zxIf`, before the standard had one.
            b"eXIf" | b"exIf" => {
                let mut exif = contents.to_vec();
                blank_gps(&mut exif);
                match exif == contents {
                    true => out.extend(chunk),
                    false => out.extend(PngChunk::new(kind, exif.into()).encoder().bytes()),
                }
            }
            _ => out.extend(chunk),
        }
    }
    out.extend(rest);
    out
}

/// WebP's EXIF usually lacks the start that marks it in JPEG.
fn blank_webp(bytes: &mut [u8]) {
    let mut rest = bytes.get_mut(12..).unwrap_or_default();
    while let [a, b, c, d, e, f, g, h, after @ ..] = rest {
        let (kind, length) = ([*a, *b, *c, *d], u32::from_le_bytes([*e, *f, *g, *h]));
        let padded = (length as usize).saturating_add(length as usize % 2);
        let contents;
        (contents, rest) = after.split_at_mut(after.len().min(padded));
        if kind == *b"EXIF" {
            blank_gps(contents);
        }
    }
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

/// Empties the GPS directory of EXIF's TIFF structure, and zeroes the values that it points to.
fn blank_gps(exif: &mut [u8]) -> Option<()> {
    let tiff = match exif.starts_with(EXIF_START) {
        true => &mut exif[EXIF_START.len()..],
        false => exif,
    };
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
