//! Runs each parser and decoder on arbitrary input, for the property tests and the fuzzer. It is in
//! no other build.

use std::sync::{Arc, LazyLock};

use crate::config::{Config, EXAMPLE};
use crate::error::{Error, Place, Result};
use crate::files::{location, pictures};
use crate::jsonapi::call::{Call, Plan};
use crate::jsonapi::cursors::CursorKey;
use crate::jsonapi::input::Input;
use crate::jsonapi::links::Urls;
use crate::jsonapi::media::Media;
use crate::jsonapi::member::Member;
use crate::jsonapi::params::Params;
use crate::jsonapi::{endpoints, operations, url_path, version};
use crate::memory::Reservation;
use crate::model::access::Caller;
use crate::model::file::{Fit, Focus, ImageFormat, ImageStyle};
use crate::model::json;
use crate::model::read::ReadTarget;
use crate::model::view::Version;

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let mut config = Config::parse(EXAMPLE, "", "".as_ref()).expect("the example is valid");
    config
        .schema
        .types
        .iter_mut()
        .zip(1..)
        .for_each(|(ty, key)| ty.key = key);
    config
});

fn assert_refusal(error: &Error) {
    assert!(
        error.code().status() != 500
            && error
                .problems
                .iter()
                .all(|problem| !problem.detail.is_empty())
    );
}

pub(crate) fn plan(query: &str) -> Result<Plan> {
    let urls = Urls {
        root: String::new(),
        prefix: None,
        path: String::new(),
        params: Params::parse(query)?,
    };
    let link = urls.this();
    assert!(
        link.bytes()
            .all(|b| b.is_ascii_graphic() && !b"\"<>\\".contains(&b)),
        "{link}"
    );
    let meaning = |params: &Params| {
        params
            .iter()
            .filter(|it| it.family() != "previewToken")
            .map(|it| (it.name.clone(), it.value.clone()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        meaning(&Params::parse(link.strip_prefix('?').unwrap_or_default())?),
        meaning(&urls.params)
    );
    let mut call = Call {
        schema: &CONFIG.schema,
        limits: &CONFIG.limits,
        cursor_key: CursorKey::new([0; 32], true).into(),
        memory: Reservation::default(),
        caller: Arc::new(Caller::unrestricted("test")),
        version: version::requested(&urls.params)?,
        urls,
        media: Media::default(),
        write_to: None,
        locale: Default::default(),
    };
    call.accept(endpoints::LIST)?;
    call.plan(&ReadTarget::Collection(&CONFIG.schema.types[0]))
}

/// A query parses, or is refused with its parameter; and a link that repeats it means the same.
pub fn query(text: &str) {
    if let Err(error) = plan(text) {
        assert_refusal(&error);
        assert!(
            matches!(error.problems[0].place, Some(Place::Parameter(_))),
            "{error}"
        );
    }
}

/// An identifier that parses is written back as one with the same meaning.
pub fn version_identifier(text: &str) {
    match version::parse(text) {
        // An offset can carry an instant out of the years that RFC 3339 can write.
        Ok(Version::AsOf(at)) if !(1..=9999).contains(&chrono::Datelike::year(&at)) => {}
        Ok(parsed) => assert_eq!(version::parse(&parsed.to_string()).ok(), Some(parsed)),
        Err(error) => assert_refusal(&error),
    }
}

pub fn history_line(bytes: &[u8]) {
    crate::archive::line::parse(bytes, CONFIG.limits.json_depth)
        .err()
        .iter()
        .for_each(assert_refusal);
}

/// Whether the document is accepted as a resource, as resolutions that are not empty, and as
/// operations.
pub fn document(bytes: &[u8]) -> [bool; 3] {
    let Ok(value) = json::parse_request(bytes, CONFIG.limits.json_depth, &|_| Ok(())) else {
        return [false; 3];
    };
    let (root, mut input) = (
        Member::root(&value),
        Input::new(&CONFIG.schema, true, Reservation::default()),
    );
    let results = [
        root.require("data")
            .and_then(|data| input.patch(&CONFIG.schema.types[0], &data))
            .map(|_| true),
        input
            .resolutions(&root)
            .map(|resolutions| !resolutions.is_empty()),
        operations::parse(&mut input, &root, &Urls::new("", None), &CONFIG.limits).map(|_| true),
    ];
    results.map(|result| result.inspect_err(assert_refusal).unwrap_or(false))
}

pub fn path_and_headers(text: &str) {
    let errors = [
        url_path::segments(&CONFIG.schema, text).err(),
        Media::from_accept(text).err(),
        Media::from_content_type(text).err(),
    ];
    errors.iter().flatten().for_each(assert_refusal);
}

/// What an upload and its styles go through. A picture that is accepted gives every style.
pub fn picture(bytes: &[u8]) {
    if let Some(stripped) = location::stripped(bytes) {
        assert!(stripped.len() <= bytes.len() + 8);
    }
    let Ok(header) = pictures::header(bytes).inspect_err(assert_refusal) else {
        return;
    };
    // Larger pictures take the same paths, slowly.
    if header.working_bytes > 4 << 20 || pictures::check(bytes).inspect_err(assert_refusal).is_err()
    {
        return;
    }
    // A JPEG is decoded in another way for each number of eighths.
    let (width, height) = header.upright;
    let style = ImageStyle {
        name: String::new(),
        width: Some((width * (1 + bytes.len() as u32 % 5) / 8).clamp(1, 4096)),
        height: Some((height / 8).clamp(1, 4096)),
        fit: Fit::Cover,
        format: None,
    };
    let made = pictures::in_style(bytes, &style, Focus([1000, 0]), ImageFormat::Jpeg);
    made.expect("an accepted picture has styles");
}
