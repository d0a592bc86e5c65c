//! Image styles, and pictures that are not what they seem.

use image::{ImageDecoder, ImageFormat, RgbaImage};
use img_parts::{DynImage, ImageEXIF, ImageICC};

use crate::support::*;

/// Uploads a picture as a new article's cover, and returns the URLs of its styles.
fn styles_of(admin: &Client, id: &str, bytes: &[u8]) -> Value {
    let fields = json!({ "cover": admin.uploaded("picture", bytes) });
    admin
        .try_create(&format!("articles/{id}"), fields)
        .is(201)
        .attribute("cover")["styles"]
        .take()
}

/// The mean difference of their channels, where neither is transparent.
fn difference(one: &RgbaImage, other: &RgbaImage) -> f64 {
    assert_eq!(one.dimensions(), other.dimensions());
    let each = one.pixels().zip(other.pixels()).flat_map(|(a, b)| {
        let seen =
            |pixel: &image::Rgba<u8>, at: usize| f64::from(pixel[at]) * f64::from(pixel[3]) / 255.0;
        [0, 1, 2, 3].map(|at| (seen(a, at) - seen(b, at)).abs())
    });
    each.sum::<f64>() / one.len() as f64
}

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn every_sample_picture_gives_a_correct_upright_style() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let turned = (1..=8).map(|number| {
        let bytes = std::fs::read(shared(&format!(
            "images/orientation/Landscape_{number}.jpg"
        )))
        .unwrap();
        let style = anonymous.pixels(&styles_of(&admin, &number.to_string(), &bytes)["small"]);
        let cover = admin.get(&format!("articles/{number}")).attribute("cover");
        assert_eq!([&cover["width"], &cover["height"]], [1800, 1200]);
        style
    });
    let turned = Vec::from_iter(turned);
    // They differ in the digit that each shows.
    assert!(
        turned
            .iter()
            .all(|style| difference(style, &turned[0]) < 3.0)
    );
    assert!(difference(&image::imageops::flip_horizontal(&turned[0]), &turned[0]) > 10.0);

    let files = std::fs::read_dir(shared("images/pngsuite"))
        .unwrap()
        .map(|it| it.unwrap().path());
    let files = Vec::from_iter(files.filter(|path| path.extension().is_some()));
    assert!(files.len() > 150);
    for (index, path) in files.iter().enumerate() {
        let bytes = std::fs::read(path).unwrap();
        let styles = styles_of(&admin, &format!("png{index}"), &bytes);
        let original = image::load_from_memory(&bytes).unwrap().into_rgba8();
        assert!(
            difference(&anonymous.pixels(&styles["small"]), &original) < 1.0,
            "{path:?}"
        );
        assert!(
            anonymous
                .pixels(&styles[["card", "photo"][index % 2]])
                .width()
                <= original.width()
        );
    }
}

#[test]
fn a_jpeg_that_is_shrunk_while_it_is_decoded_gives_the_style_that_a_png_gives() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    // No side is a multiple of two, four or eight.
    let waves = image::RgbImage::from_fn(333, 171, |x, y| {
        image::Rgb([x * 255 / 333, y * 255 / 171, (x + y) / 2].map(|it| it as u8))
    });
    let [jpeg, png] = [ImageFormat::Jpeg, ImageFormat::Png].map(|format| {
        let (mut bytes, id) = (
            std::io::Cursor::new(Vec::new()),
            format!("articles/{format:?}"),
        );
        waves.write_to(&mut bytes, format).unwrap();
        let mut cover = admin.uploaded("picture", bytes.get_ref());
        cover["focus"] = json!([1.0, 1.0]);
        admin
            .try_create(&id, json!({ "cover": cover }))
            .is(201)
            .attribute("cover")["styles"]
            .take()
    });
    for name in ["small", "square", "card", "photo"] {
        let [one, other] = [&jpeg, &png].map(|styles| anonymous.pixels(&styles[name]));
        assert!(difference(&one, &other) < 2.5, "{name}");
    }
}

/// The styles are made from one, two, four and eight eighths of the picture.
#[test]
fn every_layout_of_jpeg_gives_the_style_of_its_pixels() {
    use jpeg_encoder::{ColorType, Encoder, SamplingFactor};
    let (_server, admin, anonymous) = site_with(MEDIA);
    let waves = image::RgbImage::from_fn(203, 171, |x, y| image::Rgb([x as u8, y as u8, 90]));
    let grey = image::imageops::grayscale(&waves);
    let inks = Vec::from_iter(waves.pixels().flat_map(|it| [!it[0], !it[1], !it[2], 0]));
    for (colours, pixels) in [
        (ColorType::Luma, grey.as_raw()),
        (ColorType::Rgb, waves.as_raw()),
        (ColorType::Cmyk, &inks),
        (ColorType::CmykAsYcck, &inks),
    ] {
        let mut png = std::io::Cursor::new(Vec::new());
        match colours {
            ColorType::Luma => grey.write_to(&mut png, ImageFormat::Png).unwrap(),
            _ => waves.write_to(&mut png, ImageFormat::Png).unwrap(),
        }
        let wanted = styles_of(&admin, &format!("{colours:?}"), png.get_ref());
        for (across, down) in [(1, 1), (2, 1), (1, 2), (2, 2), (4, 1)] {
            for scans in ["one", "several", "progressive"] {
                let mut jpeg = Vec::new();
                let mut encoder = Encoder::new(&mut jpeg, 95);
                encoder.set_sampling_factor(SamplingFactor::from_factors(across, down).unwrap());
                encoder.set_optimized_huffman_tables(scans == "several");
                encoder.set_progressive(scans == "progressive");
                encoder.encode(pixels, 203, 171, colours).unwrap();
                let name = format!("{colours:?}-{across}x{down}-{scans}");
                // This encoder makes black the finest ink, which no decoder here gets right.
                if colours == ColorType::Cmyk && across * down > 1 {
                    (admin.upload("system/uploads", "x", &jpeg).is(422)).says("first channel");
                    continue;
                }
                let made = styles_of(&admin, &name, &jpeg);
                for style in ["square", "photo", "card", "small"] {
                    let [one, other] = [&made, &wanted].map(|it| anonymous.pixels(&it[style]));
                    assert!(difference(&one, &other) < 2.5, "{name} as {style}");
                }
            }
        }
    }
}

#[test]
fn a_style_is_cropped_round_the_focus_never_enlarged_and_made_once() {
    let (server, admin, anonymous) = site_with(MEDIA);
    let styles = styles_of(&admin, "a", &png(0));
    for (name, size) in [
        ("small", (120, 60)),
        ("card", (80, 45)),
        ("photo", (60, 30)),
    ] {
        assert_eq!(
            together(4, |_| anonymous.pixels(&styles[name]).dimensions()),
            [size; 4]
        );
    }
    assert!(
        server.metric("stemma_styles_made_total")
            <= 3 * std::thread::available_parallelism()
                .unwrap()
                .get()
                .div_ceil(2) as u64
    );
    let wider = server
        .database
        .with(&MEDIA.replace("width = 120", "width = 900"))
        .serve();
    let cover = wider.anonymous().get("articles/a").attribute("cover");
    assert_eq!(
        anonymous.pixels(&cover["styles"]["small"]).dimensions(),
        (200, 100)
    );

    for (x, colour) in [(0.1, [255, 0, 0, 255]), (1.0, [0, 0, 255, 255])] {
        let saved = admin.try_save(
            &draft("articles/a"),
            json!({ "cover": { "focus": [x, 0.5] } }),
        );
        let url = &saved.attribute("cover")["styles"]["square"];
        assert_eq!(admin.pixels(url).get_pixel(10, 10).0, colour);
        anonymous.get(url.as_str().unwrap()).is(404);
    }
    let url = styles["square"].as_str().unwrap();
    for (from, to) in [
        ("500-500", "501-500"),
        ("square", "other"),
        (".png", ".jpeg"),
    ] {
        admin.get(&url.replace(from, to)).is(404);
    }
}

/// TIFF that says "turn right", and has a latitude of twenty-four bytes.
fn exif_with_location() -> Vec<u8> {
    let entry = |tag: u16, kind: u16, count: u32, value: u32| {
        [
            &tag.to_le_bytes()[..],
            &kind.to_le_bytes(),
            &count.to_le_bytes(),
            &value.to_le_bytes(),
        ]
        .concat()
    };
    let (first, gps) = (
        [entry(0x112, 3, 1, 6), entry(0x8825, 4, 1, 38)].concat(),
        entry(2, 5, 3, 56),
    );
    [
        b"II*\0\x08\0\0\0\x02\0",
        &first[..],
        b"\0\0\0\0\x01\0",
        &gps,
        b"\0\0\0\0",
        LATITUDE,
    ]
    .concat()
}

const LATITUDE: &[u8] = b"THE-PLACE-WHERE-I-LIVE-!";

#[test]
fn locations_are_stripped_where_asked_and_styles_keep_only_the_colour_profile() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let has = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|it| it == part);
    let profile = [&[0; 16][..], b"RGB ", &[7; 120]].concat();
    for format in [ImageFormat::Jpeg, ImageFormat::Png, ImageFormat::WebP] {
        let mut marked = DynImage::from_bytes(picture(0, format).into())
            .unwrap()
            .unwrap();
        marked.set_exif(Some(exif_with_location().into()));
        marked.set_icc_profile(Some(profile.clone().into()));
        let mut bytes = marked.encoder().bytes().to_vec();
        if format == ImageFormat::Jpeg {
            bytes.extend(b"<x exif:GPSLatitude=\"51,30N\"><exif:GPSLongitude>51,30W</x>");
        }
        let upload = admin.uploaded("me", &bytes);
        let name = format!("articles/{format:?}");
        let reply = admin
            .try_create(&name, json!({ "cover": upload, "portrait": upload }))
            .is(201);
        let fetch = |pointer: &str| {
            anonymous
                .get(&reply.text_at(&format!("/data/attributes/{pointer}")))
                .bytes
        };
        assert_eq!(fetch("cover/href"), bytes);
        let stripped = fetch("portrait/href");
        assert!(has(&bytes, LATITUDE) && !has(&stripped, LATITUDE) && !has(&stripped, b"51,30"));
        assert_eq!(
            image::load_from_memory(&stripped).unwrap(),
            image::load_from_memory(&bytes).unwrap()
        );
        assert_eq!(reply.attribute("portrait")["height"], 200, "{format:?}");
        for style in ["small", "card", "photo"] {
            let style = image::ImageReader::new(std::io::Cursor::new(fetch(&format!(
                "cover/styles/{style}"
            ))));
            let mut style = style.with_guessed_format().unwrap().into_decoder().unwrap();
            assert_eq!(style.icc_profile().unwrap().as_ref(), Some(&profile));
            assert_eq!(style.exif_metadata().unwrap(), None);
        }
        admin
            .try_save(&name, json!({ "portrait": reply.attribute("cover") }))
            .says("where it was taken");
    }
    let tiff = [&exif_with_location()[..], &[0; 100]].concat();
    admin
        .upload("articles/Png/portrait", "me.tif", &tiff)
        .says("where it was taken");
}

/// Viewers show these pictures, and read their locations.
#[test]
fn a_flaw_in_a_pictures_chunks_does_not_hide_its_location() {
    let (_server, admin, anonymous) = site_with(MEDIA);
    let exif = exif_with_location();
    let chunk = |kind: &[u8; 4], contents: &[u8]| {
        let chunk = img_parts::png::PngChunk::new(*kind, contents.to_vec().into());
        chunk.encoder().bytes().to_vec()
    };
    let (plain, located) = (png(0), chunk(b"eXIf", &exif));
    let (start, end) = plain.split_at(plain.len() - 12);
    let mut misprinted = chunk(b"tEXt", b"Title\0Tide");
    *misprinted.last_mut().unwrap() ^= 1;
    let prefixed = chunk(b"eXIf", &[b"Exif\0\0", &exif[..]].concat());
    let webp = |tail: &[u8]| {
        let mut marked = DynImage::from_bytes(picture(0, ImageFormat::WebP).into())
            .unwrap()
            .unwrap();
        marked.set_exif(Some(exif.clone().into()));
        let mut bytes = [&marked.encoder().bytes(), tail].concat();
        let size = bytes.len() as u32 - 8;
        bytes[4..8].copy_from_slice(&size.to_le_bytes());
        bytes
    };
    let again = [b"EXIF", &(exif.len() as u32).to_le_bytes(), &exif[..]].concat();
    let cases = [
        ("checksum", [start, &misprinted, &located, end].concat()),
        ("prefix", [start, &prefixed, end].concat()),
        ("old-name", [start, &chunk(b"exIf", &exif), end].concat()),
        ("after-the-end", [start, end, &located].concat()),
        (
            "cut-off",
            [start, end, &located[..located.len() - 4]].concat(),
        ),
        ("unpadded", webp(b"XMP \x01\0\0\0x")),
        ("twice", webp(&again)),
    ];
    let leaks = cases.iter().filter(|(name, bytes)| {
        let fields = json!({ "portrait": admin.uploaded("me", bytes) });
        let reply = admin
            .try_create(&format!("articles/{name}"), fields)
            .is(201);
        let href = reply.text_at("/data/attributes/portrait/href");
        let served = anonymous.get(&href).is(200).bytes;
        assert_eq!(
            image::load_from_memory(&served).unwrap(),
            image::load_from_memory(bytes).unwrap()
        );
        served.windows(LATITUDE.len()).any(|it| it == LATITUDE)
    });
    assert_eq!(Vec::from_iter(leaks.map(|(name, _)| *name)), [""; 0]);
}

#[test]
fn false_pictures_are_refused_or_served_harmlessly() {
    let (server, admin, anonymous) = site_with(MEDIA);
    admin.create("articles/a", json!({}));
    let mut huge = img_parts::png::Png::from_bytes(png(0).into()).unwrap();
    let header = [
        &60_000_u32.to_be_bytes().repeat(2)[..],
        &huge.chunks()[0].contents()[8..],
    ]
    .concat();
    huge.chunks_mut()[0] = img_parts::png::PngChunk::new(*b"IHDR", header.into());
    let cover = |bytes: &[u8]| admin.upload("articles/a/cover", "picture.png", bytes);
    cover(&huge.encoder().bytes())
        .fails(413, "too-large")
        .says("image_pixels");
    for format in [
        ImageFormat::Png,
        ImageFormat::Jpeg,
        ImageFormat::Gif,
        ImageFormat::WebP,
    ] {
        let bytes = picture(0, format);
        for length in [20, bytes.len() * 3 / 4] {
            cover(&bytes[..length]).is(422);
        }
    }
    cover(&noise(1_000_001)).fails(413, "too-large");
    let (html, svg) = (
        "<html><script>alert(1)</script>",
        "<svg xmlns=\"http://www.w3.org/2000/svg\" onload=\"alert(1)\"/>",
    );
    cover(html.as_bytes())
        .fails(422, "invalid-value")
        .says("text/html");
    eventually("nothing is left", || {
        Store::POSTGRES.count(&server.database) == 0
    });

    for (index, text) in [html, svg].into_iter().enumerate() {
        let reply = admin.upload("articles/a/gallery", "picture.png", text.as_bytes());
        let file = &reply.attribute("gallery")[index];
        assert_eq!(file["styles"], json!({}));
        let served = anonymous.get(file["href"].as_str().unwrap());
        assert!(
            served
                .header("content-disposition")
                .starts_with("attachment")
        );
        assert!(
            served
                .header("content-security-policy")
                .starts_with("sandbox;")
        );
        assert_eq!(served.header("x-content-type-options"), "nosniff");
    }
    // Damage anywhere is an answer, never a failure of the server.
    let mut random = StdRng::seed_from_u64(5);
    for format in [
        ImageFormat::Png,
        ImageFormat::Jpeg,
        ImageFormat::Gif,
        ImageFormat::WebP,
    ]
    .repeat(15)
    {
        let mut bytes = picture(0, format);
        let at = random.random_range(12..bytes.len().min(200));
        bytes[at] = random.random();
        assert!([201, 413, 422].contains(&admin.upload("system/uploads", "x", &bytes).status));
    }
}
