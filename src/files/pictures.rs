//! Decodes, scales and encodes pictures. All of it blocks.

use std::io::Cursor;

use fast_image_resize::images::{Image, ImageRef};
use fast_image_resize::{PixelType, ResizeOptions, Resizer};
use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::PngEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, ExtendedColorType, ImageDecoder, ImageEncoder, ImageReader};
use img_parts::ImageICC;
use img_parts::webp::WebP;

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
pub struct Picture {
    pixels: DynamicImage,
    colour_profile: Option<Vec<u8>>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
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

/// The caller has checked the size in the header.
pub fn decode(bytes: &[u8]) -> Result<Picture> {
    let (mut decoder, orientation) = decoder(bytes)?;
    // JPEG's decoder fills in what is missing. An end mark must follow the first scan.
    if bytes.starts_with(b"\xff\xd8") && !has_jpeg_end(bytes) {
        return Err(damaged("it has no end"));
    }
    // Styles are RGB, which a profile for grey or CMYK would misdescribe.
    let profile = decoder.icc_profile().ok().flatten();
    let colour_profile = profile.filter(|profile| profile.get(16..20) == Some(b"RGB "));
    let mut pixels = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    pixels.apply_orientation(orientation);
    Ok(Picture {
        pixels,
        colour_profile,
    })
}

/// Steps over the segments first, since a thumbnail inside one has an end of its own.
fn has_jpeg_end(bytes: &[u8]) -> bool {
    let mut rest = &bytes[2..];
    while let [0xff, 0xc0..=0xcf | 0xdb..=0xfe, high, low, ..] = rest {
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        rest = rest.get(2 + length..).unwrap_or_default();
    }
    memchr::memmem::find(rest, b"\xff\xd9").is_some()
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

impl Picture {
    pub fn in_style(
        self,
        style: &ImageStyle,
        focus: Focus,
        format: ImageFormat,
    ) -> Result<Vec<u8>> {
        let has_alpha = self.pixels.color().has_alpha();
        let source = self.pixels.into_rgba8();
        let size = [source.width(), source.height()];
        let ([left, top, shown_width, shown_height], [width, height]) =
            frame(size.map(f64::from), style, focus);
        let source = ImageRef::new(size[0], size[1], &source, PixelType::U8x4).map_err(damaged)?;
        let options = ResizeOptions::new().crop(left, top, shown_width, shown_height);
        let mut scaled = Image::new(width, height, PixelType::U8x4);
        let resized = Resizer::new().resize(&source, &mut scaled, &options.use_alpha(has_alpha));
        resized.map_err(damaged)?;

        let has_alpha = has_alpha && format != ImageFormat::Jpeg;
        let (pixels, layout) = match has_alpha {
            true => (scaled.into_vec(), ExtendedColorType::Rgba8),
            false => (on_white(scaled.buffer()), ExtendedColorType::Rgb8),
        };
        let (mut out, profile) = (Vec::new(), self.colour_profile);
        let size = (width, height, layout);
        match format {
            ImageFormat::Png => encode(PngEncoder::new(&mut out), &pixels, size, profile)?,
            ImageFormat::Jpeg => encode(
                JpegEncoder::new_with_quality(&mut out, QUALITY),
                &pixels,
                size,
                profile,
            )?,
            ImageFormat::Webp => out = encode_webp(&pixels, size, profile)?,
        }
        Ok(out)
    }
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

fn encode(
    mut encoder: impl ImageEncoder,
    pixels: &[u8],
    (width, height, layout): Layout,
    profile: Option<Vec<u8>>,
) -> Result<()> {
    (profile.map_or(Ok(()), |profile| encoder.set_icc_profile(profile))).map_err(damaged)?;
    encoder
        .write_image(pixels, width, height, layout)
        .map_err(damaged)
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
