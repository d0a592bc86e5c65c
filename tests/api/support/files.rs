//! Pictures to upload, and the two places that files are stored in.

use std::io::Cursor;
use std::net::TcpStream;
use std::process::Stdio;

use image::{ImageFormat, Rgba, RgbaImage};

use super::*;

pub const MEDIA: &str = include_str!("../../fixtures/media.toml");

/// 200 by 100 pixels: red on the left, blue on the right. Each `seed` gives other bytes.
pub fn picture(seed: u8, format: ImageFormat) -> Vec<u8> {
    let colour = |x, _| {
        Rgba(if x < 100 {
            [255, seed, 0, 255]
        } else {
            [0, seed, 255, 255]
        })
    };
    let (picture, mut bytes) = (
        RgbaImage::from_fn(200, 100, colour),
        Cursor::new(Vec::new()),
    );
    let picture = image::DynamicImage::from(picture).into_rgb8();
    picture.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

pub fn png(seed: u8) -> Vec<u8> {
    picture(seed, ImageFormat::Png)
}

/// Bytes that do not repeat, and are of no known kind.
pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    StdRng::seed_from_u64(length as u64).fill_bytes(&mut bytes[8..]);
    bytes
}

impl Client {
    pub fn upload(&self, path: &str, name: &str, bytes: &[u8]) -> Reply {
        let client = self.with("content-type", "application/octet-stream");
        let client = client.with("content-disposition", &format!("file; filename=\"{name}\""));
        client.try_send("POST", path, bytes).unwrap()
    }

    /// The value that names a new upload.
    #[track_caller]
    pub fn uploaded(&self, name: &str, bytes: &[u8]) -> Value {
        json!({ "upload": self.upload("system/uploads", name, bytes).is(201).at("/data/id") })
    }

    #[track_caller]
    pub fn pixels(&self, url: &Value) -> RgbaImage {
        let bytes = self.get(url.as_str().unwrap()).is(200).bytes;
        image::load_from_memory(&bytes).unwrap().into_rgba8()
    }
}

/// PostgreSQL itself, or moto's S3 server on loopback.
pub struct Store(Option<(String, Process)>);

impl Store {
    pub const POSTGRES: Store = Store(None);

    pub fn s3() -> Self {
        let port = free_port();
        let mut moto = isolated(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/.venv/bin/moto_server"
        ));
        moto.args(["-H", "127.0.0.1", "-p", &port.to_string()]);
        let moto = Process(
            moto.stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually("moto starts", || {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        let store = Self(Some((format!("127.0.0.1:{port}"), moto)));
        store.ask("PUT", "/media");
        store
    }

    fn ask(&self, method: &str, path: &str) -> String {
        let Some((address, _)) = &self.0 else {
            return String::new();
        };
        let signed = "AWS4-HMAC-SHA256 Credential=key/20250101/us-east-1/s3/aws4_request";
        let client = Client::new(address).with("authorization", signed);
        client.try_send(method, path, "").unwrap().is(200).text()
    }

    /// A new database whose files go here, under a prefix of its own.
    pub fn database(&self, config: &str) -> Database {
        let database = Database::new(config);
        let Some((address, _)) = &self.0 else {
            return database;
        };
        let config = format!("files.store = \"s3://media/{}\"\n{config}", database.name);
        self.reached_by(&database.with(&config), address)
    }

    fn reached_by(&self, database: &Database, address: &str) -> Database {
        let variables = vec![
            ("AWS_ENDPOINT_URL", format!("http://{address}")),
            ("AWS_ACCESS_KEY_ID", "key".into()),
            ("AWS_SECRET_ACCESS_KEY", "secret".into()),
            ("no_proxy", "127.0.0.1".into()),
            ("NO_PROXY", "127.0.0.1".into()),
        ];
        Database {
            variables,
            ..database.clone()
        }
    }

    /// How many blobs, whole or not, the database has here.
    pub fn count(&self, database: &Database) -> usize {
        if self.0.is_none() {
            let count = database.sql("SELECT count(DISTINCT blob) FROM stemma.blob_chunks");
            return count.parse().unwrap();
        }
        let list =
            |what: &str| self.ask("GET", &format!("/media?{what}&prefix={}/", database.name));
        (list("list-type=2") + &list("uploads"))
            .matches("<Key>")
            .count()
    }
}
