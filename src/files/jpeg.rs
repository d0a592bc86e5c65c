//! Decodes the usual kinds of JPEG, and can shrink one meanwhile, which saves most of the work.
//!
//! The crate `image` cannot shrink, and garbles a picture whose colours come in separate scans. But it
//! overlooks more damage, and knows some rare layouts, so it gets what is left.

use image::RgbImage;
use libjpeg_turbo_rs::{Decoder, PixelFormat, ScalingFactor};

use super::pictures::damaged;
use crate::error::{Code, Result};

/// Each takes a pass over the picture. Real files have about ten.
const MOST_SCANS: u32 = 100;

/// The picture at `scale` times its `size` or more, and that size in eighths. `None` leaves it to
/// `image`. It fails where neither decoder would be right.
pub fn decode(bytes: &[u8], size: (u32, u32), scale: f64) -> Result<Option<(RgbImage, u32)>> {
    // Decoders fill in what is missing.
    if !has_end(bytes) {
        return Err(damaged("it has no end"));
    }
    let Ok(decoder) = Decoder::new(bytes) else {
        return Ok(None);
    };
    let header = decoder.header();
    let channels = header.components.iter();
    let sampling =
        Vec::from_iter(channels.map(|it| (it.horizontal_sampling, it.vertical_sampling)));
    if (sampling.iter()).any(|it| it.0 > sampling[0].0 || it.1 > sampling[0].1) {
        let detail = "The JPEG's first channel is coarser than another, so no style can be made of \
            it. Save it as an RGB picture.";
        return Err(Code::InvalidValue.because(detail));
    }
    let is_usual = match sampling[..] {
        [_] => true,
        [_, blue, red] => blue == red,
        [first, blue, red, black] => blue == red && black == first,
        _ => false,
    };
    // The limit on pixels was checked against `size`.
    if !is_usual || (u32::from(header.width), u32::from(header.height)) != size {
        return Ok(None);
    }
    let eighths = (1..=4)
        .find(|it| f64::from(*it) >= 8.0 * scale)
        .unwrap_or(8);
    Ok(shrunk(decoder, size, eighths).map(|pixels| (pixels, eighths)))
}

fn shrunk(mut decoder: Decoder, size: (u32, u32), eighths: u32) -> Option<RgbImage> {
    // It takes a fraction only in its lowest terms.
    let shift = eighths.trailing_zeros();
    decoder.set_scale(ScalingFactor::try_new(eighths >> shift, 8 >> shift).ok()?);
    decoder.set_scan_limit(MOST_SCANS);
    decoder.set_output_format(PixelFormat::Rgb);
    let decoded = decoder.decode_image().ok()?;
    let [width, height] = [size.0, size.1].map(|side| (side * eighths).div_ceil(8));
    let is_as_asked = (decoded.width, decoded.height) == (width as usize, height as usize);
    RgbImage::from_raw(width, height, decoded.data).filter(|_| is_as_asked)
}

/// Whether an end mark follows the first scan. It steps over the segments first, since a thumbnail
/// inside one has an end of its own.
fn has_end(bytes: &[u8]) -> bool {
    let mut rest = &bytes[2..];
    while let [0xff, 0xc0..=0xcf | 0xdb..=0xfe, high, low, ..] = rest {
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        rest = rest.get(2 + length..).unwrap_or_default();
    }
    memchr::memmem::find(rest, b"\xff\xd9").is_some()
}
