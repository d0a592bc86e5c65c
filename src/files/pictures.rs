//! Decodes, scales and encodes pictures. All of it blocks.

use std::io::Cursor;

use fast_image_resize::images::{TypedImage, TypedImageRef};
use fast_image_resize::pixels::{U8x3, U8x4};
use fast_image_resize::{PixelTrait, ResizeOptions, Resizer};
use image::codecs::png::PngEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ExtendedColorType, ImageDecoder, ImageEncoder, ImageReader};
use img_parts::ImageICC;
use img_parts::webp::WebP;

use super::jpeg;
use crate::error::{Code, Error, Result};
use crate::model::file::{Fit, Focus, ImageFormat, ImageStyle};

const QUALITY: u8 = 80;
/// WebP has no longer side.
const LONGEST_SIDE: u32 = 16_383;

/// What a picture's header says.
pub struct Header {
    /// The width and the height, once it has been turned.
    pub upright: (u32, u32),
    /// The memory that decoding and scaling it take, near enough.
    pub working_bytes: usize,
}

/// An upright picture.
struct Picture {
    pixels: DynamicImage,
    /// Its size in eighths of the original's.
    eighths: u32,
    colour_profile: Option<Vec<u8>>,
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
    Code::InvalidValue.because(format!("The picture is cut off or damaged: {cause}"))
}

fn decoder(bytes: &[u8]) -> Result<(impl ImageDecoder, Orientation)> {
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format();
    let mut decoder = reader.map_err(damaged)?.into_decoder().map_err(damaged)?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Ok((decoder, orientation))
}

pub fn header(bytes: &[u8]) -> Result<Header> {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    let (decoder, orientation) = decoder(bytes)?;
    let (width, height) = decoder.dimensions();
    if !(1..=i32::MAX.unsigned_abs()).contains(&width.min(height)) || width.max(height) > 1 << 30 {
        return Err(damaged("its size is impossible"));
    }
    let is_turned = matches!(
        orientation,
        Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH
    );
    let pixel_bytes = usize::from(decoder.color_type().bytes_per_pixel()) + 5;
    Ok(Header {
        upright: if is_turned {
            (height, width)
        } else {
            (width, height)
        },
        working_bytes: (width as usize * height as usize).saturating_mul(pixel_bytes),
    })
}

/// Fails unless the whole picture can be decoded. The caller has checked the size in the header.
pub fn check(bytes: &[u8]) -> Result<()> {
    decode(bytes, 1.0).map(drop)
}

/// The result has at least `scale` times the original's width and height.
fn decode(bytes: &[u8], scale: f64) -> Result<Picture> {
    let (mut decoder, orientation) = decoder(bytes)?;
    // Styles are RGB, which a profile for grey or CMYK would misdescribe.
    let profile = decoder.icc_profile().ok().flatten();
    let colour_profile = profile.filter(|profile| profile.get(16..20) == Some(b"RGB "));
    let jpeg = match bytes.starts_with(b"\xff\xd8") {
        true => jpeg::decode(bytes, decoder.dimensions(), scale)?,
        false => None,
    };
    let (mut pixels, eighths) = match jpeg {
        Some((pixels, eighths)) => (pixels.into(), eighths),
        None => (DynamicImage::from_decoder(decoder).map_err(damaged)?, 8),
    };
    pixels.apply_orientation(orientation);
    Ok(Picture {
        pixels,
        eighths,
        colour_profile,
    })
}

/// The part of the picture to show, as left, top, width and height; and the size to show it in.
fn frame(size: [f64; 2], style: &ImageStyle, focus: Focus) -> ([f64; 4], [u32; 2]) {
    let wanted = [style.width, style.height].map(|side| f64::from(side.unwrap_or(LONGEST_SIDE)));
    let scales = [0, 1].map(|axis| wanted[axis] / size[axis]);
    let (scale, shown) = match style.fit {
        Fit::Contain => (scales[0].min(scales[1]), size),
        Fit::Cover => {
            let scale = scales[0].max(scales[1]);
            (
                scale,
                [0, 1].map(|axis| (wanted[axis] / scale).clamp(1.0, size[axis])),
            )
        }
    };
    let [left, top] = [0, 1].map(|axis| {
        let centre = size[axis] * f64::from(focus.0[axis]) / 1000.0;
        (centre - shown[axis] / 2.0)
            .clamp(0.0, size[axis] - shown[axis])
            .floor()
    });
    let scaled = shown.map(|side| (side * scale.min(1.0)).round().max(1.0) as u32);
    ([left, top, shown[0], shown[1]], scaled)
}

/// The caller has checked the size in the header.
pub fn in_style(
    bytes: &[u8],
    style: &ImageStyle,
    focus: Focus,
    format: ImageFormat,
) -> Result<Vec<u8>> {
    let original: [u32; 2] = header(bytes)?.upright.into();
    let (part, size @ [width, height]) = frame(original.map(f64::from), style, focus);
    let scale = (f64::from(width) / part[2]).max(f64::from(height) / part[3]);
    let Picture {
        pixels,
        eighths,
        colour_profile,
    } = decode(bytes, scale)?;
    let [left, top, part_width, part_height] = part.map(|it| it * f64::from(eighths) / 8.0);
    let options = ResizeOptions::new().crop(left, top, part_width, part_height);
    let decoded = [pixels.width(), pixels.height()];
    let (pixels, layout) = if pixels.color().has_alpha() {
        let scaled = resize::<U8x4>(&pixels.into_rgba8(), decoded, size, &options)?;
        match format {
            ImageFormat::Jpeg => (on_white(&scaled), ExtendedColorType::Rgb8),
            _ => (scaled, ExtendedColorType::Rgba8),
        }
    } else {
        let scaled = resize::<U8x3>(&pixels.into_rgb8(), decoded, size, &options)?;
        (scaled, ExtendedColorType::Rgb8)
    };
    let encode = match format {
        ImageFormat::Png => encode_png,
        ImageFormat::Jpeg => encode_jpeg,
        ImageFormat::Webp => encode_webp,
    };
    encode(&pixels, (width, height, layout), colour_profile)
}

fn resize<P: PixelTrait>(
    pixels: &[u8],
    from: [u32; 2],
    to: [u32; 2],
    options: &ResizeOptions,
) -> Result<Vec<u8>> {
    let source = TypedImageRef::<P>::from_buffer(from[0], from[1], pixels).map_err(damaged)?;
    let mut out = vec![0; to[0] as usize * to[1] as usize * P::size()];
    let mut scaled = TypedImage::<P>::from_buffer(to[0], to[1], &mut out).map_err(damaged)?;
    (Resizer::new().resize_typed(&source, &mut scaled, options)).map_err(damaged)?;
    Ok(out)
}

fn on_white(rgba: &[u8]) -> Vec<u8> {
    let mut rgb = Vec::with_capacity(rgba.len() / 4 * 3);
    for &[red, green, blue, alpha] in rgba.as_chunks().0 {
        let blend = |value: u8| 255 - (u16::from(255 - value) * u16::from(alpha) / 255) as u8;
        rgb.extend([red, green, blue].map(blend));
    }
    rgb
}

type Layout = (u32, u32, ExtendedColorType);

fn encode_png(
    pixels: &[u8],
    (width, height, layout): Layout,
    profile: Option<Vec<u8>>,
) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    let mut encoder = PngEncoder::new(&mut out);
    (profile.map_or(Ok(()), |profile| encoder.set_icc_profile(profile))).map_err(damaged)?;
    (encoder.write_image(pixels, width, height, layout)).map_err(damaged)?;
    Ok(out)
}

/// The encoder of the crate `image` is several times slower.
fn encode_jpeg(
    pixels: &[u8],
    (width, height, _): Layout,
    profile: Option<Vec<u8>>,
) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut out, QUALITY);
    (profile.map_or(Ok(()), |profile| encoder.add_icc_profile(&profile))).map_err(damaged)?;
    let [width, height] = [width, height].map(|side| u16::try_from(side).map_err(damaged));
    (encoder.encode(pixels, width?, height?, jpeg_encoder::ColorType::Rgb)).map_err(damaged)?;
    Ok(out)
}

/// The crate `image` writes only lossless WebP.
fn encode_webp(
    pixels: &[u8],
    (width, height, layout): Layout,
    profile: Option<Vec<u8>>,
) -> Result<Vec<u8>> {
    let encoder = match layout {
        ExtendedColorType::Rgba8 => webp::Encoder::from_rgba(pixels, width, height),
        _ => webp::Encoder::from_rgb(pixels, width, height),
    };
    let encoded = encoder.encode_simple(false, QUALITY.into());
    let encoded = encoded
        .map_err(|error| damaged(format!("{error:?}")))?
        .to_vec();
    let Some(profile) = profile else {
        return Ok(encoded);
    };
    let mut webp = WebP::from_bytes(encoded.into()).map_err(damaged)?;
    webp.set_icc_profile(Some(profile.into()));
    Ok(webp.encoder().bytes().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A decoder that gives up is only slower, so no reply shows it.
    #[test]
    fn a_jpeg_is_shrunk_as_far_as_its_style_allows() {
        let layout = (64, 32, ExtendedColorType::Rgb8);
        let jpeg = encode_jpeg(&[90; 64 * 32 * 3], layout, None).unwrap();
        let widths = [0.1, 0.2, 0.3, 0.5, 0.6].map(|it| decode(&jpeg, it).unwrap().pixels.width());
        assert_eq!(widths, [8, 16, 24, 32, 64]);
    }
}
